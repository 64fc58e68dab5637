"""`watch` over real sockets."""

import re
import socket
import struct

from harness import SANITIZED, wait_until


def watch(server, sockets, kinds):
    with server.paused():
        sock = sockets.enter_context(server.connect())
        sock.sendall(f"watch {kinds}\r\n".encode())
    lines = sockets.enter_context(sock.makefile())
    assert lines.readline() == "OK\n"
    return sock, lines


def test_connections_are_reported_and_a_watcher_is_never_idle(start, sockets):
    server = start("--idle-timeout=1")
    _, lines = watch(server, sockets, "connevents")
    for reason in ("normal", "idle_timeout", "reset"):
        with server.paused():  # or the server might find it idle before it is closed
            sock = sockets.enter_context(server.connect())
            where = f"rip=127.0.0.1 rport={sock.getsockname()[1]} transport=tcp"
            if reason == "normal":
                sock.close()
        opened = re.fullmatch(rf"ts=\d+\.\d{{6}} gid=\d+ type=conn_new {where} (cfd=\d+)\n",
                              lines.readline())
        if reason == "reset":
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            sock.close()
        expected = r"\w+" if reason == "reset" else reason
        assert re.search(f"type=conn_close {where} reason={expected} {opened[1]}", lines.readline())


def test_a_unix_socket_has_no_address(start, sockets, folder):
    server = start(f"--unix-socket={folder}/a:b", address=folder / "a:b")
    _, lines = watch(server, sockets, "connevents")
    server.ask("")
    assert "type=conn_new rip=unix rport=0 transport=local " in lines.readline()


def test_a_watcher_that_does_not_read_loses_lines_and_holds_up_no_one(start, sockets):
    server = start("-i", 8)
    _, lines = watch(server, sockets, "mutations")
    assert "conn_watch" in server.stats("conns").values()
    before = server.rss_mb()
    server.fill("k", 300_000, 1)
    assert SANITIZED or server.rss_mb() - before < 20
    seen = lost = 0
    while seen + lost < 300_000:
        if (line := lines.readline()).startswith("skipped="):
            lost += int(line.partition("=")[2])
        else:
            assert f" key=k{seen + lost} " in line
            seen += 1
    stats = server.stats()
    assert (stats["log_watcher_sent"], stats["log_watcher_skipped"]) == (seen, lost) and lost


def test_a_watcher_that_leaves_is_closed_though_nothing_happens(start, sockets):
    server = start()
    sock, _ = watch(server, sockets, "deletions")
    assert server.stats()["log_watchers"] == 1
    sock.shutdown(socket.SHUT_RDWR)
    wait_until(lambda: server.stats()["log_watchers"] == 0)


def test_the_flags_turn_it_off(start):
    assert start("--disable-watch").ask("watch|") == "CLIENT_ERROR watch commands not allowed|"
    replies = start("--disable-dumping").ask("watch|stats hotkeys|").split("|")
    assert [reply.partition(" ")[0] for reply in replies] == ["CLIENT_ERROR", "CLIENT_ERROR", ""]
