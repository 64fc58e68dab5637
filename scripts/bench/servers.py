"""Starts the servers on one core, and drives the load generator against them from another."""

import contextlib
import json
import os
import signal
import socket
import ssl
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

MB = 1 << 20
CORES = sorted(os.sched_getaffinity(0))
ON_SERVER_CORE = ["taskset", "-c", str(CORES[0])]
ON_LOAD_CORE = ["taskset", "-c", str(CORES[-1])]


class Failure(Exception):
    """The benchmark cannot go on."""


@dataclass(frozen=True)
class Result:
    """One run of load."""

    rate: float
    latency_us: tuple[float, ...]  # p50, p99 and p99.9
    hits: int = 0
    misses: int = 0
    cpu_ns: float = 0  # the server's, for each key


def drive(command: list[str], stdin: bytes = b"") -> bytes:
    run = subprocess.run([*ON_LOAD_CORE, *command], input=stdin, capture_output=True)
    if run.returncode:
        raise Failure(run.stderr.decode().strip())
    return run.stdout


def unused_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class Server:
    """A running server. Leaving its `with` block kills it."""

    def __init__(
        self, command: list[str], device: str = "", tls: bool = False, port: int = 0
    ) -> None:
        """Without a port that the command is known to listen on, it is given one with -p."""
        self.port = port or unused_port()
        self.device, self.tls = device, tls
        self.log = tempfile.TemporaryFile()
        began = time.monotonic()
        port_flag = [] if port else ["-p", str(self.port)]
        self.process = subprocess.Popen([*ON_SERVER_CORE, *command, *port_flag], stderr=self.log)
        while self.process.poll() is None:
            with contextlib.suppress(OSError):
                self.ask("version")
                self.start_seconds = time.monotonic() - began
                return
            time.sleep(0.01)
        raise Failure(os.pread(self.log.fileno(), MB, 0).decode().strip())

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def stop(self) -> float:
        """Stops it cleanly, and returns the seconds that took."""
        began = time.monotonic()
        self.process.terminate()
        if self.process.wait() != 0:
            raise Failure("a server did not stop cleanly")
        return time.monotonic() - began

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def connect(self) -> socket.socket:
        client = socket.create_connection(("127.0.0.1", self.port))
        if not self.tls:
            return client
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return context.wrap_socket(client)

    def ask(self, line: str) -> str:
        with self.connect() as client:
            client.sendall(f"{line}\r\nquit\r\n".encode())
            return client.makefile().read()

    def stat(self, name: str) -> int:
        rows = (line.split() for line in self.ask("stats").splitlines())
        return next(int(row[2]) for row in rows if row[1:2] == [name])

    def await_extstore(self, count: int) -> None:
        """Waits until nearly all of this many items are in its file."""
        deadline = time.monotonic() + 30
        while self.stat("extstore_objects_written") < 0.98 * count and time.monotonic() < deadline:
            time.sleep(0.2)

    def cpu_seconds(self) -> float:
        fields = Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def read_mb(self) -> float:
        """What it has read from any disk since it started."""
        rows = Path(f"/proc/{self.process.pid}/io").read_text().splitlines()
        return int(dict(row.split(": ") for row in rows)["read_bytes"]) / 1e6

    def replay(self, shape: str) -> dict[str, int]:
        found: dict[str, int] = json.loads(drive(["build/replay", shape, str(self.port)]))
        return found

    def load(self, mode: str, shape: dict[str, int], keys_from: bytes = b"") -> Result:
        settings = {**shape, "port": self.port, "tls": int(self.tls)}
        options = [f"{name}={value}" for name, value in settings.items()]
        cpu_before = self.cpu_seconds()
        found = json.loads(drive(["build/load", mode, *options], keys_from))
        # A refused set is no work done, and memcached refuses some when it is short of memory.
        done = found["changed"] + found["hits"] + found["misses"]
        return Result(
            rate=done / found["seconds"],
            latency_us=tuple(ns / 1000 for ns in found["latency_ns"]),
            hits=found["hits"],
            misses=found["misses"],
            cpu_ns=(self.cpu_seconds() - cpu_before) * 1e9 / done,
        )


@dataclass(frozen=True)
class Lab:
    """Where the servers keep their data, and how often each load is run."""

    folder: str
    device: str | None  # the user's own, for fatcache and fio
    trace: Path | None
    runs: int

    @contextlib.contextmanager
    def file(self, size_mb: int) -> Iterator[str]:
        with tempfile.NamedTemporaryFile(dir=self.folder, suffix=".img") as file:
            os.posix_fallocate(file.fileno(), 0, size_mb * MB)
            yield file.name

    @contextlib.contextmanager
    def space(self, size_mb: int, share: int = 0) -> Iterator[list[str]]:
        """fatcache's flags for about this much device."""
        if not self.device:
            with self.file(size_mb) as path:
                yield ["-D", path]
            return
        with open(self.device, "rb") as device:
            shares = device.seek(0, os.SEEK_END) // (size_mb * MB)
        if share >= shares:
            raise Failure(f"{self.device} is too small; give --device one of 11 GB")
        yield ["-D", self.device, "-s", f"{share}/{shares}"]

    @contextlib.contextmanager
    def warm_space(self, size_mb: int, share: int) -> Iterator[list[str]]:
        """A start with no flag discards what was kept, on the device and in shared memory."""
        with self.space(size_mb, share) as space:
            fatcache(space).stop()
            try:
                yield space
            finally:
                fatcache(space).stop()

    @contextlib.contextmanager
    def certificate(self) -> Iterator[tuple[str, str]]:
        """The paths of a new certificate and of its key."""
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            cert, key = f"{folder}/cert.pem", f"{folder}/key.pem"
            flags = "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost".split()
            drive(["openssl", *flags, "-out", cert, "-keyout", key])
            yield cert, key

    @contextlib.contextmanager
    def fatcache(self, size_mb: int, *flags: str) -> Iterator[Server]:
        with self.space(size_mb) as space, fatcache(space, *flags) as server:
            yield server

    @contextlib.contextmanager
    def extstore(self, size_mb: int, *flags: str) -> Iterator[Server]:
        """Set to move every item to its file within a second, and never to bring one back."""
        with self.file(size_mb) as path:
            options = f"ext_path={path}:{size_mb}M,ext_threads=32,ext_item_size=64,ext_item_age=1"
            options += ",ext_recache_rate=0"
            with memcached(2048, "-o", options, *flags, device=path) as server:
                yield server


def fatcache(space: list[str], *flags: str) -> Server:
    command = ["./fatcache", "-a", "127.0.0.1", *space, *flags]
    return Server(command, space[1], "--tls-cert" in flags)


def memcached(memory_mb: int, *flags: str, device: str = "") -> Server:
    command = ["memcached", "-l", "127.0.0.1", "-U", "0", "-t", "1", "-m", str(memory_mb), *flags]
    return Server(command + ["-u", "root"] * (os.geteuid() == 0), device, "-Z" in flags)


def drop_page_cache(path: str) -> None:
    with open(path, "rb") as file:
        os.fdatasync(file.fileno())
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextlib.contextmanager
def repeating(work: Callable[[], object], pause_seconds: float = 0) -> Iterator[None]:
    """Does the work again and again in a thread, with a pause before each time."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(pause_seconds):
            work()

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


@contextlib.contextmanager
def without_page_cache(path: str) -> Iterator[None]:
    """extstore reads through the page cache; this keeps spare RAM from standing in for the SSD."""
    drop_page_cache(path)
    with repeating(lambda: drop_page_cache(path), 0.25):
        yield


def fio(path: str) -> Result:
    """Random reads of one item's size: what the device gives a core with no server in the way."""
    flags = (
        "--name=limit --readonly --direct=1 --ioengine=io_uring --output-format=json "
        "--rw=randread --size=1G --runtime=1 --time_based --iodepth=256 --norandommap "
        "--iodepth_batch_submit=64 --iodepth_batch_complete_max=256"
    ).split()
    for size, alignment in ((1536, 512), (4096, 4096)):
        shape = [f"--filename={path}", f"--bs={size}", f"--ba={alignment}"]
        run = subprocess.run([*ON_SERVER_CORE, "fio", *flags, *shape], capture_output=True)
        if run.returncode == 0:
            reads = json.loads(run.stdout)["jobs"][0]["read"]
            ranks = reads["clat_ns"]["percentile"]
            latency = (ranks[f"{rank:f}"] / 1000 for rank in (50, 99, 99.9))
            return Result(reads["iops"], tuple(latency))
    raise Failure(f"fio failed: {run.stderr.decode().strip()}")
