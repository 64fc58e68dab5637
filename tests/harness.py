"""Runs the real binary on loopback, on files that the test makes."""

import collections
import contextlib
import os
import signal
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BINARY = str(ROOT / os.environ.get("FATCACHE", "fatcache"))
SANITIZED = bool(os.environ.get("FATCACHE_SANITIZED"))  # then memory figures mean nothing
MB = 1 << 20

# Small enough that a few MB of writes push everything to the device.
SMALL = ("-I", "64K", "-m", "3", "-i", "2")

# On top of SMALL, for values of up to 1 MB.
BIG = ("-I", 1, "-m", 8, "-z", "100,1000000")

# A stream's last slab waits in memory until it is full, and an item's stream depends on timing.
ONE_STREAM = "--eviction=fifo"


def wire(text):
    return text.replace("|", "\r\n").encode("latin-1")


def value_of(key, size):
    return (key.encode() * (size // len(key) + 1))[:size]


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)
    return outcome


RECENT_PORTS = collections.deque(maxlen=100)


def free_port():
    """The kernel may name a port twice, if the server that is to have it has not bound it yet."""
    while True:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        if port not in RECENT_PORTS:
            RECENT_PORTS.append(port)
            return port


def run(*command, **options):
    """The output of a command that must succeed."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def refusal(*flags):
    """The one line of a start that must fail."""
    command = [BINARY, "-a", "127.0.0.1", "-p", str(free_port()), *map(str, flags)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert done.returncode == 1
    assert done.stderr.startswith("fatcache: ") and done.stderr.count("\n") == 1, done.stderr
    return done.stderr


def read_all(sock):
    reply = bytearray()
    with contextlib.suppress(ConnectionResetError):
        while more := sock.recv(MB):
            reply += more
    return bytes(reply)


class Endpoint:
    """Anything that speaks the protocol, on a port or at a path."""

    def __init__(self, address):
        self.address = address

    def connect(self):
        if isinstance(self.address, tuple):
            sock = socket.create_connection(self.address, timeout=30)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return sock
        sock = socket.socket(socket.AF_UNIX)
        sock.settimeout(30)
        sock.connect(str(self.address))
        return sock

    def connect_over_ethernet(self):
        """Loopback's large segments bring large socket buffers, which hide what a network shows."""
        sock = socket.socket()
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1448)
        sock.settimeout(30)
        sock.connect(self.address)
        return sock

    def is_serving(self):
        """An open port is not enough: fatcache still has its label to write by then."""
        with contextlib.suppress(ConnectionError, FileNotFoundError):
            self.talk(b"")
            return True
        return False

    def talk(self, request):
        """Sends it all, half-closes, and returns all that comes back."""

        def send():
            with contextlib.suppress(OSError):
                sock.sendall(request)
                sock.shutdown(socket.SHUT_WR)

        with self.connect() as sock:
            sender = threading.Thread(target=send)
            sender.start()
            reply = read_all(sock)
            sender.join()
            return reply

    def ask(self, text):
        return self.talk(wire(text)).decode("latin-1").replace("\r\n", "|")

    def stats(self, group=""):
        rows = (line.split(" ") for line in self.ask(f"stats {group}|").split("|")[:-2])
        return {name: int(value) if value.isdigit() else value for _, name, value in rows}

    def fill(self, prefix, count, size):
        keys = (f"{prefix}{n}" for n in range(count))
        sets = (b"set %s 0 0 %d\r\n%s\r\n" % (k.encode(), size, value_of(k, size)) for k in keys)
        assert self.talk(b"".join(sets)) == b"STORED\r\n" * count

    def count(self, prefix, count, size):
        """How many of fill()'s items are there. Each that is must be right."""
        reply = self.talk(wire("".join(f"mg {prefix}{n} v|" for n in range(count))))
        at = found = 0
        for n in range(count):
            hit = b"VA %d\r\n%s\r\n" % (size, value_of(f"{prefix}{n}", size))
            expected = hit if reply.startswith(b"VA", at) else b"EN\r\n"
            assert reply[at:at + len(expected)] == expected
            at += len(expected)
            found += expected is hit
        return found

    def drain(self):
        """Fills the open slabs of the small classes, then writes more than SMALL's -m. Items that
        expire, or have been asked for, are sure to reach the device only with ONE_STREAM."""
        unique = time.monotonic_ns()
        for size in (10, 60, 90, 130):
            self.fill(f"{unique}-{size}-", 800, size)
        self.fill(f"{unique}-", 120, 30_000)


class Process(Endpoint):
    """A server that this test has started."""

    def __init__(self, command, address, waits=True, **options):
        super().__init__(address)
        self.log = tempfile.TemporaryFile()
        self.process = subprocess.Popen(list(map(str, command)), stderr=self.log, **options)
        self.proc = Path(f"/proc/{self.process.pid}")
        if waits:
            self.wait_until_up()

    def wait_until_up(self):
        wait_until(lambda: self.process.poll() is not None or self.is_serving())
        assert self.process.poll() is None, self.output()

    def output(self):
        return os.pread(self.log.fileno(), 16 * MB, 0).decode()

    def stop(self):
        self.process.terminate()
        assert self.process.wait(60) == 0, self.output()

    def kill(self):
        self.process.kill()
        self.process.wait()

    @contextlib.contextmanager
    def paused(self):
        """The server sees all that is done meanwhile at once, however long that takes."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: self.status("State")[0] == "T")
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def status(self, field):
        rows = dict(line.split(":", 1) for line in (self.proc / "status").read_text().splitlines())
        return rows[field].split()

    def rss_mb(self, field="VmHWM"):
        return int(self.status(field)[0]) / 1024

    def descriptor_count(self):
        return len(os.listdir(self.proc / "fd"))


def make_certificate(cert, key, name="localhost", kind=("rsa:2048",)):
    """A self-signed certificate for 127.0.0.1, and its key."""
    run("openssl", "req", "-x509", "-nodes", "-newkey", *kind, "-subj", f"/CN={name}",
        "-addext", "subjectAltName=IP:127.0.0.1", "-out", cert, "-keyout", key)
