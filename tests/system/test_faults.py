"""A failing device, and clients that are greedy or vanish."""

import contextlib
import os
import random
import resource
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import BIG, MB, SANITIZED, read_all, value_of, wait_until, wire


def offer(server, sockets, request):
    """Sends as much as the kernel takes, and leaves the connection open."""
    sock = sockets.enter_context(server.connect())
    sock.setblocking(False)
    with contextlib.suppress(OSError):
        sent = sock.send(request)  # this much goes even if the next 10 ms are lost to others
        sock.settimeout(0.01)
        sock.sendall(request[sent:])
    return sock


def test_damage_and_truncation_read_as_misses(start, engine):
    server = start(engine)
    server.fill("k", 20_000, 1000)
    rng = random.Random(1)
    with open(server.device, "r+b", buffering=0) as file:
        for _ in range(1000):
            os.pwrite(file.fileno(), rng.randbytes(8), rng.randrange(MB, 16 * MB))
        os.fsync(file.fileno())
        found = server.count("k", 20_000, 1000)
        assert 18_000 < found == 20_000 - server.stats()["checksum_errors"] < 20_000
        file.truncate(0)
    assert server.count("k", 20_000, 1000) < 4000 and server.stats()["device_read_errors"] > 0
    for kind in ("and is now a miss", "the item is now a miss"):
        assert server.output().count(kind) <= server.stats()["uptime"] + 1


def test_failing_writes_cost_only_their_own_slabs(start, engine):
    server = start(engine)
    server.fill("old", 10_000, 1000)  # the first half is then on the device
    unlimited = resource.RLIM_INFINITY
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (MB, unlimited))
    server.fill("lost", 100_000, 1000)
    assert server.ask("mg lost99999|") == "HD|" and server.stats()["lost_items"] > 90_000
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    server.fill("new", 20_000, 1000)
    assert server.count("old", 5000, 1000) == 5000
    assert server.count("new", 20_000, 1000) == 20_000


@pytest.mark.parametrize(
    "count, request_text",
    [
        (80, "get big0|" * 3000),
        (80, "get" + " big0" * 3000 + "|"),
        (200, "set half 0 0 900000|" + "x" * 800_000),
        (30, "get " + "a " * 3_000_000),
    ],
    ids=["never reads", "never reads a multiget", "never finishes", "never ends a line"],
)
def test_greedy_clients_cost_bounded_memory_and_hold_up_no_one(
    start, engine, sockets, count, request_text
):
    server = start(engine, *BIG)
    server.fill("big", 12, 900_000)
    for _ in range(count):
        offer(server, sockets, wire(request_text))
    assert server.count("big", 12, 900_000) == 12
    server.fill("more", 3, 900_000)
    assert SANITIZED or server.rss_mb() < 8 + 2 + 110
    sockets.close()
    wait_until(lambda: server.stats()["curr_connections"] == 1)
    wait_until(lambda: server.stats()["read_buffer_bytes"] == 0)  # a read outlasts its client


def test_a_stalled_value_is_refused_and_its_connection_goes_on(start, sockets):
    server = start(*BIG)
    stalled = sockets.enter_context(server.connect())
    stalled.sendall(wire("set a 0 0 900000|" + "x" * 100_000))
    wait_until(lambda: server.stats()["buffer_bytes"] >= 900_000)
    for _ in range(60):
        offer(server, sockets, wire("set a 0 0 900000|" + "x" * 100_000))
    assert stalled.recv(99) == b"SERVER_ERROR out of memory storing object\r\n"
    stalled.sendall(wire("x" * 800_000 + "|mn|"))
    assert stalled.recv(99) == b"MN\r\n"


def test_more_large_values_at_once_than_there_is_buffer_for(start, engine, make_device):
    server = start(engine, *BIG, device=make_device(256))

    def store_and_read(n):
        value = value_of(str(n), 900_000)
        reply = server.talk(b"ms %d 900000\r\n%s\r\nmg %d v\r\n" % (n, value, n))
        return reply == b"HD\r\nVA 900000\r\n%s\r\n" % value

    with ThreadPoolExecutor(100) as pool:
        assert all(pool.map(store_and_read, range(200)))


def test_clients_may_vanish_with_reads_in_flight(start, engine):
    server = start(engine)
    server.fill("k", 10_000, 1000)
    request = wire("get " + " ".join(f"k{n}" for n in range(2000)) + "|set a 0 0 9|half")
    wait_until(lambda: server.stats()["curr_connections"] == 1)
    before = server.descriptor_count()
    for cut in range(1, len(request), 97):
        with server.connect() as sock:
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", cut % 2, 0))
            sock.sendall(request[:cut] if cut % 3 else request)
    assert server.count("k", 10_000, 1000) == 10_000
    wait_until(lambda: server.descriptor_count() == before)


def test_keepalive_is_on(start):
    server = start()
    with server.connect() as sock:
        sock.sendall(b"mn\r\n")
        sock.recv(9)
        ends = [f"0100007F:{port:04X}" for port in (server.port, sock.getsockname()[1])]

        def timer():
            rows = (line.split() for line in (server.proc / "net/tcp").read_text().splitlines())
            return next(row[5] for row in rows if row[1:3] == ends)

        assert wait_until(lambda: timer().startswith("02:"))


def test_idle_connections_are_cheap_and_limited(start, sockets):
    def lower_limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (256, 4096))

    server = start("-c", 2000, preexec_fn=lower_limit)
    before = server.rss_mb("VmRSS")
    for _ in range(2000):
        sock = sockets.enter_context(server.connect())
        sock.sendall(b"get a\r\n")
        assert sock.recv(99) == b"END\r\n"
    assert SANITIZED or (server.rss_mb("VmRSS") - before) * 1024 / 2000 < 2
    with server.connect() as extra:
        assert read_all(extra) == b"ERROR Too many open connections\r\n"


def test_running_out_of_descriptors_is_survived(start, sockets):
    server = start()
    first = sockets.enter_context(server.connect())
    soft, hard = resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (32, hard))
    with contextlib.ExitStack() as crowd:
        for _ in range(60):
            crowd.enter_context(server.connect())
        wait_until(lambda: "cannot accept" in server.output())
        first.sendall(b"mn\r\n")
        assert first.recv(9) == b"MN\r\n"
    stats = server.stats()
    assert 1 <= stats["listen_disabled_num"] <= 50 * (stats["uptime"] + 1)
    resource.prlimit(server.process.pid, resource.RLIMIT_NOFILE, (soft, hard))
