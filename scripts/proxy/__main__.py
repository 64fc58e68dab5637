"""Runs memcached's built-in proxy in front of fatcache, and moves a live service through it."""

import argparse
import os
import signal
import sys
from pathlib import Path

import dumps
import fleet
import settings as settings_file
from service import Service
from wire import Failure

CONF = Path(__file__).resolve().parent.parent.parent / "conf"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="fatcache-proxy", description=__doc__)
    parser.add_argument("--settings", type=Path, default=CONF / "fatcache-proxy.env",
                        metavar="FILE", help="the settings file")
    parser.add_argument("--routes", type=Path, default=CONF / "proxy", help=argparse.SUPPRESS)
    parser.add_argument("--state", type=Path, default=Path("/run/fatcache-proxy"), metavar="FOLDER",
                        help="where run and reload keep their files (default: %(default)s)")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    commands.add_parser("servers", help="check the settings, and list the servers")
    status = commands.add_parser("status", help="show the servers, failures and a move's progress")
    status.add_argument("--seconds", default="10", help="for how long to count hits (default: 10)")
    send = commands.add_parser("send", help="send a command, such as flush_all, to every server")
    send.add_argument("--new", action="store_true", help="in a move, leave out OLD_SERVERS")
    send.add_argument("words", nargs="+", metavar="WORD")
    commands.add_parser("check", help="test OLD_HASH on a sample of the old servers' keys")
    copy = commands.add_parser("copy", help="copy every key that the new servers lack")
    copy.add_argument("--rate", default="10000", help="the most keys a second (default: 10000)")
    copy.add_argument("only", nargs="*", metavar="HOST:PORT", help="old servers; all by default")
    commands.add_parser("run", help="be the proxy, as fatcache-proxy.service does")
    commands.add_parser("reload", help="give the running proxy the settings as they are now")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    settings = settings_file.load(arguments.settings)
    service = Service(settings, arguments.routes.resolve(), arguments.state.resolve())
    match arguments.command:
        case "servers":
            for server in fleet.every_server(settings):
                print(server.address)
        case "status":
            fleet.status(settings, settings_file.seconds("--seconds", arguments.seconds))
        case "send":
            if arguments.new and not settings.stage:
                raise Failure("--new is for a move, and OLD_SERVERS is not set")
            servers = settings.servers if arguments.new else fleet.every_server(settings)
            fleet.send(servers, os.fsencode(" ".join(arguments.words)))
        case "check":
            dumps.check(settings)
        case "copy":
            only = settings_file.server_list("the command", " ".join(arguments.only))
            rate = settings_file.whole_number("--rate", arguments.rate, 10**8)
            dumps.copy(settings, [server.address for server in only], rate)
        case "run":
            service.run()
        case "reload":
            service.reload()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        main()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (Failure, OSError) as why:
        sys.exit(f"fatcache-proxy: {why}")
