"""What is measured. Each scenario yields rows for the report."""

import lzma
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from report import Figure, Race, Row
from servers import (
    Failure, Lab, Result, Server, drop_page_cache, fatcache, fio, memcached, without_page_cache,
)

AnyRow = TypeVar("AnyRow", Race, Figure)
Shape = dict[str, int]
Contender = Callable[[int], Result]  # takes the seed

SMALL: Shape = {"keys": 500_000, "value": 100}
GIGABYTE: Shape = {"keys": 1_000_000, "value": 1000}
LARGE: Shape = {"keys": 8000, "value": 100_000}
PIPELINED: Shape = {"conns": 8, "depth": 32}
SEEDS = range(1, 10)


def timed(server: Server, mode: str, shape: Shape, seed: int) -> Result:
    result = server.load(mode, {**shape, "seed": seed, "seconds": 1})
    if mode == "get" and result.misses > result.hits / 100:
        raise Failure(f"{result.misses} misses in a run that should have none")
    return result


def median(rows: list[AnyRow]) -> AnyRow:
    return sorted(rows, key=lambda row: row.ratio)[len(rows) // 2]


def race(name: str, peer: str, ours: Contender, theirs: Contender) -> Race:
    """The pair with the median ratio, of nine that alternate."""
    return median([Race(name, peer, ours(seed), theirs(seed)) for seed in SEEDS])


def duel(name: str, peer: str, ours: Server, theirs: Server, mode: str, shape: Shape) -> Race:
    return race(name, peer, partial(timed, ours, mode, shape), partial(timed, theirs, mode, shape))


def fill(shape: Shape, *servers: Server) -> None:
    for server in servers:
        server.load("fill", {**shape, "conns": 4, "depth": 32})


def memory(lab: Lab) -> Iterator[Row]:
    for engine, shape, label in (("uring", SMALL, ""), ("aio", SMALL, ", AIO engine"),
                                 ("uring", LARGE, ", 100 KB")):
        flags = ("-m", "2048", f"--io-engine={engine}")
        with lab.fatcache(1024, *flags) as ours, memcached(2048) as theirs:
            fill(shape, ours, theirs)
            versus = partial(duel, peer="memcached", ours=ours, theirs=theirs)
            yield versus(f"memory gets{label}", mode="get", shape=shape)
            if shape is LARGE:
                yield versus(f"memory sets{label}", mode="set", shape=shape)
            elif engine == "uring":
                multiget = {**shape, "conns": 8, "multiget": 32}
                yield versus("memory multigets", mode="get", shape=multiget)
                yield versus("memory sets, pipelined", mode="set", shape={**shape, **PIPELINED})


def await_extstore(server: Server, count: int) -> None:
    deadline = time.monotonic() + 30
    while server.stat("extstore_objects_written") < 0.98 * count and time.monotonic() < deadline:
        time.sleep(0.2)


def device(lab: Lab) -> Iterator[Row]:
    for engine, shape, label in (("uring", GIGABYTE, ""), ("aio", GIGABYTE, ", AIO engine"),
                                 ("uring", LARGE, ", 100 KB")):
        with lab.fatcache(2048, f"--io-engine={engine}") as ours, lab.extstore(2048) as theirs:
            fill(shape, ours, theirs)
            await_extstore(theirs, shape["keys"])
            versus = partial(duel, peer="extstore", ours=ours, theirs=theirs, mode="get")
            with without_page_cache(theirs.device):
                yield versus(f"device gets{label}", shape={**shape, "conns": 128})
                if not label:
                    yield versus("device gets, one client", shape={**shape, "conns": 1})


def limit(lab: Lab) -> Iterator[Row]:
    for engine, label in (("uring", ""), ("aio", ", AIO engine")):
        with lab.fatcache(2048, f"--io-engine={engine}") as ours:
            fill(GIGABYTE, ours)
            for name, more in (("multigets", {"multiget": 64}), ("gets, pipelined", {"depth": 64})):
                reads = partial(timed, ours, "get", {**GIGABYTE, "conns": 8, **more})
                yield race(f"device {name}{label}", "fio", reads, lambda _: fio(ours.device))


def ingest(lab: Lab) -> Iterator[Row]:
    with lab.fatcache(512) as ours, memcached(512) as theirs:
        fill(GIGABYTE, ours, theirs)
        shape = {**GIGABYTE, **PIPELINED, "keys": 10**9}
        yield duel("sets through a full device", "memcached", ours, theirs, "set", shape)
    with lab.fatcache(1536) as ours, lab.extstore(1536) as theirs:
        fill(GIGABYTE, ours, theirs)
        await_extstore(theirs, GIGABYTE["keys"])
        shape = {**GIGABYTE, "conns": 4, "depth": 32, "readers": 4}

        def with_extstore_paused(seed: int) -> Result:
            """It goes on writing after its own run, which would slow the disk under ours."""
            with theirs.paused():
                drop_page_cache(theirs.device)
                return timed(ours, "set", shape, seed)

        def extstore(seed: int) -> Result:
            with without_page_cache(theirs.device):
                return timed(theirs, "set", shape, seed)

        name = "sets lapping the device; latency of gets"
        yield race(name, "extstore", with_extstore_paused, extstore)


def hot(lab: Lab) -> Iterator[Row]:
    with lab.fatcache(2048) as server:
        fill(GIGABYTE, server)

        def bytes_per_hit(more: Shape) -> float:
            server.ask("stats reset")
            hits = server.load("get", {**GIGABYTE, **PIPELINED, "ops": 500_000, **more}).hits
            return server.stat("device_read_bytes") / hits

        uniform = bytes_per_hit({})
        bytes_per_hit({"zipf": 1, "seed": 2})
        zipf = bytes_per_hit({"zipf": 1, "seed": 3})
        yield Figure("bytes read for a hit: Zipf keys, uniform keys", zipf, uniform)
        server.ask("stats reset")
        server.load("set", {**GIGABYTE, **PIPELINED, "keys": 10_000, "ops": 2_000_000})
        yield Figure("MB over 10,000 hot keys: written to the device, set",
                     server.stat("device_write_bytes") / 1e6, server.stat("stored_bytes") / 1e6)


def eviction(lab: Lab) -> Iterator[Row]:
    runs = [("Zipf", 64, {"keys": 1_500_000, "zipf": 1, "ops": 2_500_000}, b"")]
    if lab.trace:
        keys = lab.trace.read_bytes()
        keys = lzma.decompress(keys) if lab.trace.suffix == ".xz" else keys
        runs.append(("trace", 24, {"trace": 1, "ops": min(3_000_000, len(keys) // 4)}, keys))
    for name, size_mb, shape, keys in runs:
        misses, writes = [], []
        for policy in ("clock", "fifo"):
            with lab.fatcache(size_mb, "-m", "16", "-z", "1104", f"--eviction={policy}") as server:
                aside = {**shape, "value": 1000, "conns": 8, "depth": 16}
                misses.append(server.load("aside", aside, keys).misses)
                writes.append(server.stat("device_write_bytes") / 1e6)
        yield Figure(f"misses, {name}: clock, fifo", *misses)
        yield Figure(f"MB written, {name}: clock, fifo", *writes)


def tiny_items(millions: int) -> Shape:
    return {"keys": millions * 10**6, "value": 20, "conns": 8, "depth": 64}


def costs(server: Server, mode: str, shape: Shape) -> tuple[float, int]:
    """CPU ns for each key, and the longest turn in us."""
    server.ask("stats reset")
    return server.load(mode, shape).cpu_ns, server.stat("longest_turn_us")


def scale(lab: Lab) -> Iterator[Row]:
    sizes = "40 million keys, 4 million"
    with lab.space(5400, 0) as large, lab.space(5400, 1) as small:
        for space in (large, small):
            fatcache(space).stop()  # discards what an earlier run saved on the user's device
        start_many = partial(fatcache, large, "--warm-restart", "-i", "640")
        start_few = partial(fatcache, small, "--warm-restart", "-i", "64")
        with start_many() as many, start_few() as few:
            loads = ((many, tiny_items(40)), (few, tiny_items(4)))
            for server, shape in loads:
                fill(shape, server)
            for mode, ops in (("get", 100_000), ("set", 1_000_000)):
                runs = [
                    [costs(server, mode, {**shape, "seed": seed, "ops": ops})
                     for server, shape in loads]
                    for seed in SEEDS
                ]
                names = (f"CPU ns for a {mode}", f"longest turn under {mode}s, us")
                for at, name in enumerate(names):
                    yield median([Figure(f"{name}: {sizes}", a[at], b[at]) for a, b in runs])
            yield Figure(f"seconds to stop, warm: {sizes}", many.stop(), few.stop())
        with start_many() as many, start_few() as few:
            timed(many, "get", tiny_items(40), 1)
            timed(few, "get", tiny_items(4), 1)
            yield Figure(f"seconds to start, warm: {sizes}", many.start_seconds, few.start_seconds)


SCENARIOS = {each.__name__: each for each in (memory, device, limit, ingest, hot, eviction, scale)}
