"""Hits answered in time on a disk with a cap on reads, against the offered load.

The disk is a loop device of our own, capped through a cgroup, so this needs root.
"""

import contextlib
import os
import random
import selectors
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from report import Row, Sweep
from servers import CORES, Failure, Lab, Server, without_page_cache

CAP = 500  # reads a second
PERCENTS = (50, 90, 120, 150, 200, 300)  # of the cap
QUOTED_PERCENT = 150
PATIENCE = 0.45  # seconds, after which a client closes its connection
WARM_SECONDS, TIMED_SECONDS = 1.5, 4
ITEMS = {"keys": 60_000, "value": 3000, "conns": 4, "depth": 16}
ON_DEVICE = 30_000  # the first keys, which have surely left memory
CGROUPS = Path("/sys/fs/cgroup")


def shell(*command: str) -> str:
    run = subprocess.run(command, capture_output=True, text=True)
    if run.returncode:
        raise Failure(f"{command[0]} failed: {run.stderr.strip()}")
    return run.stdout.strip()


def cgroup_root() -> Path | None:
    """Where a group with a limit on I/O can be made, under cgroup v1 or v2."""
    controllers = CGROUPS / "cgroup.subtree_control"
    has_io = controllers.exists() and "io" in controllers.read_text().split()
    root = CGROUPS if has_io else CGROUPS / "blkio"
    return root if os.access(root / "cgroup.procs", os.W_OK) else None


@dataclass(frozen=True)
class CappedDisk:
    folder: str
    group: Path
    device: str  # major:minor

    def cap(self, reads: int) -> None:
        """Zero lifts the cap."""
        if (self.group / "io.max").exists():
            (self.group / "io.max").write_text(f"{self.device} riops={reads or 'max'}")
        else:
            (self.group / "blkio.throttle.read_iops_device").write_text(f"{self.device} {reads}")


@contextlib.contextmanager
def new_disk(lab: Lab, root: Path) -> Iterator[CappedDisk]:
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(lab.file(1024))
        device = shell("losetup", "--find", "--show", "--direct-io=on", file)
        stack.callback(shell, "losetup", "--detach", device)
        shell("mkfs.ext4", "-q", "-E", "nodiscard,lazy_itable_init=0", device)
        folder = stack.enter_context(tempfile.TemporaryDirectory(dir=lab.folder))
        shell("mount", device, folder)
        stack.callback(shell, "umount", "--lazy", folder)
        group = root / f"fatcache-bench-{os.getpid()}"
        group.mkdir()
        stack.callback(group.rmdir)
        number = os.stat(device).st_rdev
        yield CappedDisk(folder, group, f"{os.major(number)}:{os.minor(number)}")


@dataclass
class Get:
    sock: socket.socket
    sent_at: float
    is_timed: bool
    reply: bytes = b""
    is_over: bool = False


class Clients:
    """An application's pool: a get takes an idle connection or a new one, and a get that is not
    answered in time closes its connection."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.selector = selectors.DefaultSelector()
        self.idle: list[socket.socket] = []
        self.waiting: deque[Get] = deque()
        self.timed_hits = 0

    def ask(self, key: int, is_timed: bool) -> None:
        sock = self.idle.pop() if self.idle else self.server.connect()
        get = Get(sock, time.monotonic(), is_timed)
        get.sock.sendall(b"get k%019d\r\n" % key)
        self.selector.register(get.sock, selectors.EVENT_READ, get)
        self.waiting.append(get)

    def receive(self, get: Get) -> None:
        more = get.sock.recv(65536)
        if not more:
            raise Failure("a server closed a connection")
        get.reply += more
        if get.reply.endswith(b"END\r\n"):
            get.is_over = True
            self.selector.unregister(get.sock)
            self.idle.append(get.sock)
            is_in_time = time.monotonic() - get.sent_at <= PATIENCE
            self.timed_hits += get.is_timed and is_in_time and get.reply.startswith(b"VALUE")

    def wait_until(self, moment: float) -> None:
        while (now := time.monotonic()) < moment:
            while self.waiting and now - self.waiting[0].sent_at > PATIENCE:
                get = self.waiting.popleft()
                if not get.is_over:
                    self.selector.unregister(get.sock)
                    get.sock.close()
            for event, _ in self.selector.select(min(moment - now, 0.005)):
                self.receive(event.data)

    def close(self) -> None:
        self.wait_until(time.monotonic() + PATIENCE + 0.02)
        for sock in self.idle:
            sock.close()
        self.selector.close()


def hits_in_time(server: Server, rate: float, keys: Iterator[int]) -> float:
    """Gets arrive at this rate, whatever becomes of them. Returns the hits a second."""
    with contextlib.closing(Clients(server)) as clients:
        began = time.monotonic()
        for count in range(int(rate * (WARM_SECONDS + TIMED_SECONDS))):
            clients.wait_until(began + count / rate)
            clients.ask(next(keys), count / rate >= WARM_SECONDS)
    return clients.timed_hits / TIMED_SECONDS


def sweep(disk: CappedDisk, server: Server) -> list[float]:
    """No key is asked for twice, so every hit needs a read."""
    keys = iter(random.Random(1).sample(range(ON_DEVICE), ON_DEVICE))
    (disk.group / "cgroup.procs").write_text(str(server.process.pid))
    found = []
    for percent in PERCENTS:
        disk.cap(CAP)
        try:
            found.append(hits_in_time(server, CAP * percent / 100, keys))
        finally:
            disk.cap(0)
        deadline = time.monotonic() + 10  # for the reads that are left over
        while server.stat("curr_connections") > 2 and time.monotonic() < deadline:
            time.sleep(0.05)
    return found


def capped(lab: Lab) -> Iterator[Row]:
    root = cgroup_root()
    if not root:
        print("bench: capped: skipped, as it needs root and cgroups' I/O limits", file=sys.stderr)
        return
    with new_disk(lab, root) as disk, contextlib.ExitStack() as stack:
        stack.callback(os.sched_setaffinity, 0, CORES)
        os.sched_setaffinity(0, CORES[-1:])
        on_disk = replace(lab, folder=disk.folder, device=None)
        with on_disk.fatcache(512) as server:
            server.load("fill", ITEMS)
            ours = sweep(disk, server)
        with on_disk.extstore(512, "-c", "16384") as server:
            server.load("fill", ITEMS)
            server.await_extstore(ITEMS["keys"])
            with without_page_cache(server.device):
                theirs = sweep(disk, server)
    at = PERCENTS.index(QUOTED_PERCENT)
    name = f"hits a second in time, at {QUOTED_PERCENT}% of a cap of {CAP}: extstore, fatcache"
    offered = [CAP * percent / 100 for percent in PERCENTS]
    yield Sweep(name, theirs[at], ours[at], CAP, offered, {"fatcache": ours, "extstore": theirs})
