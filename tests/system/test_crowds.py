"""What only real sockets show of crowds. tests/unit has the rest, on a fake clock."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import BIG, MB, SANITIZED, read_all, value_of, wait_until, wire

STALL_SECONDS = 4


def test_readers_whose_pace_a_socket_buffer_hides_are_served(start):
    """Each reads for longer than a stall takes, too slowly to be sent any more. The value is
    more than a socket buffer takes, so one holds memory all that time while the rest wait."""
    size = 8_000_000
    server = start(*BIG, "--transfer-memory=4m", "--max-item-size=8m")
    server.fill("big", 1, size)
    expected = b"VALUE big0 0 %d\r\n%s\r\nEND\r\n" % (size, value_of("big0", size))
    hurry_at = time.monotonic() + STALL_SECONDS + 1

    def read_slowly(_):
        with server.connect() as sock:
            sock.sendall(wire("get big0|quit|"))
            reply = b""
            while time.monotonic() < hurry_at:
                reply += sock.recv(20_000)
                time.sleep(0.1)
            return reply + read_all(sock) == expected

    with ThreadPoolExecutor(10) as pool:
        assert all(pool.map(read_slowly, range(10)))
    stats = server.stats()
    assert stats["buffer_waits"] > 0 and stats["buffer_reclaims"] == 0


def test_readers_that_stop_hold_up_no_one_and_are_not_cut_off(start, sockets):
    count = 100
    server = start(*BIG, "--transfer-memory=4m")
    server.fill("big", 1, 400_000)
    for _ in range(count):
        sockets.enter_context(server.connect()).sendall(wire("get big0|" * 50))
    wait_until(lambda: server.stats()["get_hits"] >= count)
    assert server.count("big", 1, 400_000) == 1
    assert server.stats()["buffer_reclaims"] == 0


@pytest.mark.parametrize("size, is_unix", [(1_000_000, True), (5_000_000, False)])
def test_one_thread_may_read_its_connections_in_turn(
        start, make_device, folder, sockets, size, is_unix):
    """The values are overwritten before they are read. Each is more than its socket can take, which
    for TCP may be up to 4 MB, as the kernel sizes a buffer by what earlier connections saw."""
    count = 60_000_000 // size
    flags = [*BIG, "--transfer-memory=8m", "--max-item-size=6m"]
    options = {"device": make_device(256, "large")}
    if is_unix:
        flags.append(f"--unix-socket={folder}/socket")
        options["address"] = folder / "socket"
    server = start(*flags, **options)
    server.fill("big", count, size)
    connect = server.connect if is_unix else server.connect_over_ethernet
    clients = [sockets.enter_context(connect()) for _ in range(count)]
    for n, client in enumerate(clients):
        client.sendall(wire(f"get big{n}|quit|"))
    wait_until(lambda: server.stats()["get_hits"] >= count)
    server.fill("big", count, 1)
    for n, client in reversed(list(enumerate(clients))):
        value = value_of(f"big{n}", size)
        assert read_all(client) == b"VALUE big%d 0 %d\r\n%s\r\nEND\r\n" % (n, size, value)
    assert server.stats()["buffer_releases"] > 0


def test_huge_multigets_may_be_written_whole_before_anything_is_read(start):
    server = start("--transfer-memory=4m")
    server.fill("k" * 100, 5000, 100)
    request = wire("get " + " ".join(f"{'k' * 100}{n}" for n in range(5000)) + "|quit|")

    def ask(_):
        with server.connect() as sock:
            sock.sendall(request)
            return read_all(sock).count(b"VALUE ")

    with ThreadPoolExecutor(50) as pool:
        assert list(pool.map(ask, range(50))) == [5000] * 50
    assert server.stats()["buffer_waits"] > 0


@pytest.mark.parametrize("count, keys, size", [(40, 1200, 4000), (4, 20_000, 300)])
def test_one_thread_may_write_long_gets_on_all_its_connections_before_it_reads(
        start, make_device, sockets, count, keys, size):
    server = start(*BIG, "--transfer-memory=4m", device=make_device(256, "large"))
    prefix = "k" * 100
    server.fill(prefix, keys, size)
    names = [f"{prefix}{n}" for n in range(keys)]
    expected = b"".join(b"VALUE %s 0 %d\r\n%s\r\n" % (name.encode(), size, value_of(name, size))
                        for name in names) + b"END\r\n"
    clients = [sockets.enter_context(server.connect_over_ethernet()) for _ in range(count)]
    for client in clients:
        client.sendall(wire(f"get {' '.join(names)}|quit|"))
    for n in range(count):
        assert read_all(clients[n * 7 % count]) == expected
    stats = server.stats()
    assert stats["buffer_releases"] > 0 and stats["buffer_reclaims"] == 0


@pytest.mark.skipif(SANITIZED, reason="measures memory")
@pytest.mark.parametrize("sent", [1000, 3000, 40_000])
def test_half_sent_sets_cost_no_more_than_the_stated_memory(start, sockets, sent):
    count, transfer_mb = 3000, 8
    server = start(*BIG, f"--transfer-memory={transfer_mb}m")
    server.fill("big", 12, 900_000)
    before = server.rss_mb("VmRSS")
    for _ in range(count):
        sockets.enter_context(server.connect()).sendall(wire("set a 0 0 900000|") + b"x" * sent)
    wait_until(lambda: server.stats()["bytes_read"] > 12 * 900_000 + count * min(sent, 2000))
    assert server.ask("set a 0 0 1|x|") == "STORED|"
    assert server.rss_mb() - before < count * 3000 / MB + transfer_mb


def test_transfer_memory_grows_with_m_unless_it_is_given(start):
    def transfer_mb(*flags):
        return start(*flags).stats("settings")["transfer_memory"] / MB

    assert transfer_mb("-m", 64) == 64
    assert transfer_mb("-m", 128) == 80
    assert transfer_mb("-m", 128, "--transfer-memory=10m") == 10


def test_urgent_data_stalls_nothing(start):
    server = start()
    with server.connect() as sock:
        replies = sock.makefile("rb")
        for _ in range(20):
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 1)
            sock.sendall(b"mn\r\nm")
            sock.send(b"!", socket.MSG_OOB)
            sock.sendall(b"n\r\n")
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_CORK, 0)
            assert replies.read(8) == b"MN\r\nMN\r\n"


def test_the_idle_timeout_closes_a_silent_client(start):
    server = start("--idle-timeout=1")
    with server.connect() as sock:
        assert sock.recv(1) == b""
    assert server.stats()["idle_kicks"] == 1


def test_it_listens_on_each_address_of_a_list(start):
    server = start("-a", "127.0.0.1,127.0.0.2,127.0.0.1")
    with socket.create_connection(("127.0.0.2", server.port)) as sock:
        sock.sendall(b"stats conns\r\nquit\r\n")
        listing = read_all(sock).decode()
    assert listing.count("conn_listening") == 2
    assert f"listen_addr tcp:127.0.0.2:{server.port}\r\n" in listing
