"""The commands that look at the proxy and its servers, or speak to every server."""

import sys
import time

from service import configurations_in_use
from settings import Server, Settings
from wire import Address, Connection, Failure, as_text, stats


def every_server(settings: Settings) -> list[Server]:
    """The primary's come first, so that the copier cannot bring back what a flush has removed."""
    if settings.stage == "switch":
        return settings.servers + settings.old_servers
    return settings.old_servers + settings.servers


def send_to(address: Address, command: bytes) -> bool:
    """Prints the reply. memcached drops a dump if the connection is half closed or has more
    commands, so the reply's own last line has to end it."""
    with Connection(address) as server:
        server.send(command + b"\r\n")
        while True:
            line = server.line()
            print(address, as_text(line))
            is_more = line.startswith((b"STAT ", b"ITEM ", b"PREFIX ", b"key=", b"mg "))
            if not is_more and not (line == b"OK" and b"mgdump" in command.split()):
                return b"ERROR" not in line.partition(b" ")[0] and not line.startswith(b"BUSY")


def send(servers: list[Server], command: bytes) -> None:
    if b"\n" in command or command.split()[-1:] in ([], [b"noreply"]):
        raise Failure("give one command of one line, without noreply")
    failed = []
    for server in servers:
        try:
            if not send_to(server.address, command):
                failed.append(server.address)
        except Failure as why:
            print(f"fatcache-proxy: {why}", file=sys.stderr)
            failed.append(server.address)
    if failed:
        raise Failure(f"the command failed on {', '.join(map(str, failed))}")


def describe(address: Address, down: set[str]) -> str:
    try:
        items = f"{stats(address)['curr_items']} items"
    except Failure as why:
        return str(why)
    return items + (", but the proxy cannot reach it" if str(address) in down else "")


def counters(settings: Settings) -> dict[str, int]:
    return {name.removeprefix("user_"): int(value)
            for name, value in stats(settings.listen, "proxy").items() if name.startswith("user_")}


def report_hits(settings: Settings, seconds: float) -> None:
    before = counters(settings)
    time.sleep(seconds)
    after = counters(settings)
    hits, only_old = (after[name] - before[name] for name in ("move_hits", "move_hits_only_old"))
    if hits:
        print(f"hits that need the old servers: {100 * only_old / hits:.1f}% "
              f"({only_old} of {hits} in {seconds:g} s)")
    else:
        print(f"hits that need the old servers: unknown, as there was no hit in {seconds:g} s")


def status(settings: Settings, seconds: float) -> None:
    stages = sorted({name.partition(".")[0] for name in configurations_in_use(settings.listen)})
    if stages != ["serve"]:
        print("stage:", " and ".join(stages))
    down = {name.removeprefix("bad_").partition("/")[0]
            for name in stats(settings.listen, "proxybe")}
    for kind, servers in (("old server", settings.old_servers), ("server", settings.servers)):
        for server in servers:
            print(f"{kind} {server.address}: {describe(server.address, down)}")
    found = counters(settings)
    print("failed requests since the start:", found["failed_requests"])
    if stages != ["serve"]:
        print("changes that reached only one side:", found["move_failed_changes"], flush=True)
    if stages == ["copy"]:
        report_hits(settings, seconds)
