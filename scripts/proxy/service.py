"""Starts the proxy, and takes a running one to new settings through the stages of a move."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import time
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import NoReturn

import configuration
import copier
from settings import MOST_CONNECTIONS, STAGES, Server, Settings
from wire import PATIENCE_SECONDS, Address, Failure, stats

# A server's clock moves in whole seconds, and a request may be a second late.
SETTLE_SECONDS = copier.PLACEHOLDER_SECONDS + 2


@dataclass(frozen=True)
class State:
    """What the proxy was last given."""

    pid: int
    command: list[str]
    connections: int
    stage: str
    servers: list[str]
    old_servers: list[str]
    old_hash: str
    generation: int = 0
    # On the monotonic clock, when the copier's last placeholder will have expired.
    settled_at: float = 0

    @property
    def name(self) -> str:
        return f"{self.stage or 'serve'}.{self.generation}"


def configurations_in_use(proxy: Address) -> dict[str, int]:
    """The number of threads that still use each."""
    return {name.removeprefix("funcs_"): int(count)
            for name, count in stats(proxy, "proxyfuncs").items() if name.startswith("funcs_")}


def check_memcached(program: str) -> None:
    fix = "set MEMCACHED to a memcached of 1.6.38 or later with its proxy, such as Debian 13's"
    try:
        usage = subprocess.run([program, "-h"], capture_output=True, text=True).stdout
    except OSError as why:
        raise Failure(f"cannot run {program}: {why.strerror}; {fix}") from None
    version = re.match(r"memcached (\d+)\.(\d+)\.(\d+)", usage)
    if not version or tuple(map(int, version.groups())) < (1, 6, 38) or "proxy_config" not in usage:
        raise Failure(f"{program} is too old or has no proxy; {fix}")


def check_change(before: State, wanted: State, settings: Settings) -> None:
    """Refuses the changes that would bring outdated values into use."""
    if before.stage in ("", "old") and wanted.stage:
        if wanted.stage != "old":
            check_empty(settings.servers, "run `fatcache-proxy send --new flush_all`")
    elif wanted.stage:
        lists = [(state.servers, state.old_servers, state.old_hash) for state in (before, wanted)]
        if lists[0] != lists[1]:
            raise Failure("the servers and OLD_HASH cannot change in the middle of a move; put "
                          "them back, and go to MOVE=old first")
    elif before.stage and wanted.servers != servers_that_can_stay(before):
        check_empty(settings.servers, "a move ends warm only from MOVE=switch, or from MOVE=old "
                    "with OLD_HASH=jump; go there first, or run `fatcache-proxy send flush_all`")


def servers_that_can_stay(move: State) -> list[str]:
    """The SERVERS that have every key's latest value in its place, if the move ends now."""
    if move.stage == "old" and move.old_hash == "jump":
        return move.old_servers
    return move.servers if move.stage == "switch" else []


def check_empty(servers: list[Server], fix: str) -> None:
    for server in servers:
        if stats(server.address).get("curr_items") != "0":
            raise Failure(f"{server.address} has items, which may be outdated; {fix}")


def stages_between(first: str, last: str) -> list[str]:
    """The stages that a reload goes through after the first, which end with the last."""
    if not last:
        return [last]
    start, end = STAGES.index(first or "old"), STAGES.index(last)
    step = 1 if end > start else -1
    return [STAGES[at] for at in range(start + step, end, step)] + [last]


def following(before: State, state: State) -> State:
    settled_at = time.monotonic() + SETTLE_SECONDS if before.stage == "copy" else before.settled_at
    return replace(state, generation=before.generation + 1, settled_at=settled_at)


def wait_for_placeholders(state: State) -> None:
    if state.stage == "switch":
        time.sleep(min(max(state.settled_at - time.monotonic(), 0), SETTLE_SECONDS))


def announce_when_serving(address: Address, proxy_pid: int) -> None:
    """Tells systemd once the proxy, which is the parent of this process, answers."""
    while os.getppid() == proxy_pid:
        with contextlib.suppress(Failure):
            if stats(address).get("pid") == str(proxy_pid):
                if path := os.environ.get("NOTIFY_SOCKET"):
                    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
                        systemd.sendto(b"READY=1", re.sub("^@", "\0", path))
                return
        time.sleep(0.02)


class Service:
    def __init__(self, settings: Settings, routes: Path, folder: Path) -> None:
        self.settings, self.routes, self.folder = settings, routes, folder

    def wanted_state(self, pid: int) -> State:
        settings = self.settings
        # Our own commands use LISTEN, so TLS is for the addresses that OPTIONS adds.
        has_tls = not {"-Z", "--enable-ssl"}.isdisjoint(settings.options)
        listen = "notls:" * has_tls + str(settings.listen)
        command = [
            settings.memcached, "-l", listen, "-U", "0", "-t", str(settings.threads),
            "-c", str(MOST_CONNECTIONS), "-R", "200", *["-u", "root"] * (os.geteuid() == 0),
            "-o", f"proxy_config={self.routes}/main.lua,proxy_arg={self.folder}/settings.lua",
            "-o", "worker_logbuf_size=1024,watcher_logbuf_size=1024", *settings.options,
        ]
        servers, old_servers = ([str(server.address) for server in servers]
                                for servers in (settings.servers, settings.old_servers))
        return State(pid, command, settings.connections, settings.stage, servers, old_servers,
                     settings.old_hash)

    def last_state(self) -> State | None:
        try:
            return State(**json.loads((self.folder / "state.json").read_text()))
        except FileNotFoundError:
            return None

    def write(self, name: str, text: str) -> None:
        (self.folder / "next").write_text(text)
        (self.folder / "next").replace(self.folder / name)

    def save(self, state: State) -> None:
        settings = replace(self.settings, stage=state.stage)
        self.write("settings.lua", configuration.text(settings, self.routes, state.name))
        self.write("state.json", json.dumps(asdict(state)))

    def run(self) -> NoReturn:
        check_memcached(self.settings.memcached)
        self.folder.mkdir(exist_ok=True)
        state, before = self.wanted_state(os.getpid()), self.last_state()
        if before:
            check_change(before, state, self.settings)
            state = following(before, state)
        wait_for_placeholders(state)
        self.save(state)
        if os.fork() == 0:
            announce_when_serving(self.settings.listen, state.pid)
            copier.follow(self.settings.listen, state.pid)
        os.execvp(state.command[0], state.command)

    def wait_until_in_use(self, state: State) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while configurations_in_use(self.settings.listen) != {state.name: self.settings.threads}:
            if time.monotonic() > deadline:
                raise Failure(f"a request that began before MOVE={state.stage} has not ended, as "
                              "when a client stops in the middle of a value; reload again")
            time.sleep(0.01)

    def step(self, before: State, state: State) -> State:
        state = following(before, state)
        wait_for_placeholders(state)
        self.save(state)
        os.kill(state.pid, signal.SIGHUP)
        self.wait_until_in_use(state)
        # The copier could make placeholders until now, so their time counts from now.
        state = following(before, state)
        self.save(state)
        return state

    def reload(self) -> None:
        state = self.last_state()
        if not state:
            raise Failure("the proxy has not been started; start it")
        wanted = self.wanted_state(state.pid)
        if (wanted.command, wanted.connections) != (state.command, state.connections):
            raise Failure("LISTEN, THREADS, CONNECTIONS, MEMCACHED or OPTIONS has changed; "
                          "restart the proxy")
        if stats(self.settings.listen)["pid"] != str(state.pid):
            raise Failure(f"another program listens on {self.settings.listen}; restart the proxy")
        check_change(state, wanted, self.settings)
        self.wait_until_in_use(state)
        for stage in stages_between(state.stage, wanted.stage):
            state = self.step(state, replace(wanted, stage=stage))
