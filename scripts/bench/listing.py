"""Walks over every key: key dumps, and the walk that follows flush_prefix."""

import time
from collections.abc import Callable, Iterator

from report import Figure, Row
from servers import MB, Failure, Lab, Server, repeating

KEYS = 1_000_000
ITEMS = {"keys": KEYS, "value": 1000}


def dump_rate(server: Server) -> float:
    """Thousands of keys a second, for one whole metadump."""
    lines, tail = 0, b""
    with server.connect() as client:
        began = time.monotonic()
        client.sendall(b"lru_crawler metadump hash\r\n")
        while not tail.endswith(b"\r\n") and (piece := client.recv(MB)):
            lines += piece.count(b"\n")
            tail = (tail + piece[-80:])[-80:]
        seconds = time.monotonic() - began
    if not tail.endswith(b"END\r\n") or lines < 0.98 * KEYS:
        raise Failure(f"a dump ended after {lines} lines, with {tail!r}")
    return (lines - 1) / seconds / 1000


def flush_absent_prefix(server: Server) -> None:
    """No key has this prefix, but the walk has to read them all to learn that."""
    server.ask("flush_prefix absent:")
    time.sleep(0.2)


def p99_us(server: Server, seed: int) -> float:
    return server.load("get", {**ITEMS, "conns": 1, "seed": seed, "seconds": 1}).latency_us[1]


def p99_beside(server: Server, name: str, work: Callable[[Server], object], seed: int) -> Figure:
    alone = p99_us(server, seed)
    with repeating(lambda: work(server)):
        beside = p99_us(server, seed)
    while server.stat("prefix_flushes"):
        time.sleep(0.1)
    return Figure(f"p99 of one client's device gets, us: beside {name}, alone", beside, alone)


def middle(figures: list[Figure]) -> Figure:
    return sorted(figures, key=lambda figure: figure.ratio)[len(figures) // 2]


def listing(lab: Lab) -> Iterator[Row]:
    with lab.fatcache(2048) as ours:
        ours.load("fill", {**ITEMS, "conns": 4, "depth": 32})
        with lab.extstore(2048) as theirs:
            theirs.load("fill", {**ITEMS, "conns": 4, "depth": 32})
            theirs.await_extstore(KEYS)
            name = "k keys/s listed by metadump: fatcache, extstore"
            pairs = [(dump_rate(ours), dump_rate(theirs)) for _ in range(lab.runs)]
            yield middle([Figure(name, *pair) for pair in pairs])
        for name, work in (("a dump", dump_rate), ("flush_prefix", flush_absent_prefix)):
            yield middle([p99_beside(ours, name, work, seed) for seed in range(1, lab.runs + 1)])
