"""What is measured. Each scenario yields rows for the report."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

from capped_disk import capped
from curve import curve
from listing import listing
from misses import eviction, shapes
from report import Figure, Race, Row
from servers import (
    Failure, Lab, Result, Server, drop_page_cache, fatcache, fio, memcached, without_page_cache,
)
from steady_state import aside, steady
from through_proxy import proxy_before

AnyRow = TypeVar("AnyRow", Race, Figure)
Shape = dict[str, int]
Contender = Callable[[int], Result]  # takes the seed

SMALL: Shape = {"keys": 500_000, "value": 100}
GIGABYTE: Shape = {"keys": 1_000_000, "value": 1000}
LARGE: dict[str, Shape] = {
    f", {kb} KB": {"keys": 800_000 // kb, "value": kb * 1000} for kb in (16, 100, 500)
}
PIPELINED: Shape = {"conns": 8, "depth": 32}
SIZES = "40 million keys, 4 million"
RESTARTS = 3


def timed(server: Server, mode: str, shape: Shape, seed: int) -> Result:
    result = server.load(mode, {**shape, "seed": seed, "seconds": 1})
    if mode == "get" and result.misses > result.hits / 100:
        raise Failure(f"{result.misses} misses in a run that should have none")
    return result


def median(rows: list[AnyRow]) -> AnyRow:
    return sorted(rows, key=lambda row: row.ratio)[len(rows) // 2]


def seeds(lab: Lab) -> range:
    return range(1, lab.runs + 1)


def race(lab: Lab, name: str, peer: str, ours: Contender, theirs: Contender) -> Race:
    """The pair with the median ratio, of several that alternate."""
    return median([Race(name, peer, ours(seed), theirs(seed)) for seed in seeds(lab)])


def duel(
    lab: Lab, name: str, peer: str, ours: Server, theirs: Server, mode: str, shape: Shape
) -> Race:
    contenders = (partial(timed, server, mode, shape) for server in (ours, theirs))
    return race(lab, name, peer, *contenders)


def fill(shape: Shape, *servers: Server) -> None:
    for server in servers:
        server.load("fill", {**shape, "conns": 4, "depth": 32})


def variants(small: Shape) -> list[tuple[str, Shape, str]]:
    """The engine, the items and the label of each row."""
    large = [("uring", shape, label) for label, shape in LARGE.items()]
    return [("uring", small, ""), ("aio", small, ", AIO engine"), *large]


def memory(lab: Lab) -> Iterator[Row]:
    for engine, shape, label in variants(SMALL):
        flags = ("-m", "3072", f"--io-engine={engine}")
        with lab.fatcache(1024, *flags) as ours, memcached(3072) as theirs:
            fill(shape, ours, theirs)
            versus = partial(duel, lab, peer="memcached", ours=ours, theirs=theirs)
            yield versus(f"memory gets{label}", mode="get", shape=shape)
            if label in LARGE:
                yield versus(f"memory sets{label}", mode="set", shape=shape)
            elif engine == "uring":
                multiget = {**shape, "conns": 8, "multiget": 32}
                yield versus("memory multigets", mode="get", shape=multiget)
                yield versus("memory sets, pipelined", mode="set", shape={**shape, **PIPELINED})
            if ours.stat("device_write_bytes"):
                raise Failure("items that were meant to stay in memory reached the device")


def tls(lab: Lab) -> Iterator[Row]:
    with (
        lab.certificate() as (cert, key),
        lab.fatcache(1024, "-m", "2048", "--tls-cert", cert, "--tls-key", key) as ours,
        memcached(2048, "-Z", "-o", f"ssl_chain_cert={cert},ssl_key={key}") as theirs,
    ):
        for label, shape in (("", SMALL), (", 100 KB", LARGE[", 100 KB"])):
            fill(shape, ours, theirs)
            yield duel(lab, f"TLS gets{label}", "memcached -Z", ours, theirs, "get", shape)


def proxy(lab: Lab) -> Iterator[Row]:
    with lab.fatcache(1024, "-m", "256") as direct, proxy_before(lab, direct) as proxied:
        fill(SMALL, direct)
        multiget = {**SMALL, "conns": 8, "multiget": 32}
        for name, shape in (("gets", SMALL), ("multigets", multiget)):
            title = f"memory {name} through the proxy"
            yield duel(lab, title, "no proxy", proxied, direct, "get", shape)


def device(lab: Lab) -> Iterator[Row]:
    for engine, shape, label in variants(GIGABYTE):
        with lab.fatcache(2048, f"--io-engine={engine}") as ours, lab.extstore(2048) as theirs:
            fill(shape, ours, theirs)
            theirs.await_extstore(shape["keys"])
            versus = partial(duel, lab, peer="extstore", ours=ours, theirs=theirs, mode="get")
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
                title = f"device {name}{label}"
                yield race(lab, title, "fio", reads, lambda _: fio(ours.device))


def ingest(lab: Lab) -> Iterator[Row]:
    with lab.fatcache(512) as ours, memcached(512) as theirs:
        fill(GIGABYTE, ours, theirs)
        shape = {**GIGABYTE, **PIPELINED, "keys": 10**9}
        yield duel(lab, "sets through a full device", "memcached", ours, theirs, "set", shape)
    with lab.fatcache(1536) as ours, lab.extstore(1536) as theirs:
        fill(GIGABYTE, ours, theirs)
        theirs.await_extstore(GIGABYTE["keys"])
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
        yield race(lab, name, "extstore", with_extstore_paused, extstore)


def overwrites(lab: Lab) -> Iterator[Row]:
    """Every set leaves a dead item, so compaction runs all the time."""
    shape = {"keys": 700_000, "value": 1000, **PIPELINED}
    with lab.fatcache(1024) as ours, memcached(1024) as theirs:
        fill(shape, ours, theirs)
        ours.load("set", {**shape, "ops": 1_500_000, "seed": 0})
        yield duel(lab, "overwrites, device 70% live", "memcached", ours, theirs, "set", shape)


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


def always(lab: Lab) -> Iterator[Row]:
    """What it costs to be ready for a kill."""
    shape = {"keys": 1_000_000, "value": 200, "ops": 1_000_000, **PIPELINED}
    steps = {"new keys": "fill", "overwrites": "set", "deletes": "delete"}
    races: dict[str, list[Race]] = {name: [] for name in steps}
    with (
        lab.warm_space(1024, 0) as first, fatcache(first, "--warm-restart=always") as ready,
        lab.space(1024, 1) as second, fatcache(second) as plain,
    ):
        for seed in seeds(lab):
            for name, mode in steps.items():
                pair = [server.load(mode, {**shape, "seed": seed}) for server in (ready, plain)]
                races[name].append(Race(f"{name}, --warm-restart=always", "no flag", *pair))
        yield from (median(pairs) for pairs in races.values())
        written = [server.stat("device_write_bytes") / 1e6 for server in (ready, plain)]
        yield Figure("MB written: --warm-restart=always, no flag", *written)


def tiny_items(millions: int) -> Shape:
    return {"keys": millions * 10**6, "value": 20, "conns": 8, "depth": 64}


def costs(server: Server, mode: str, shape: Shape) -> tuple[float, int]:
    """CPU ns for each key, and the longest turn in us."""
    server.ask("stats reset")
    return server.load(mode, shape).cpu_ns, server.stat("longest_turn_us")


@contextlib.contextmanager
def many_and_few(lab: Lab, flag: str) -> Iterator[list[Callable[[], Server]]]:
    """What starts a cache of 40 million keys, and one of 4 million, each on a device of its own."""
    with lab.warm_space(5400, 0) as large, lab.warm_space(5400, 1) as small:
        yield [partial(fatcache, space, flag, "-i", mb) for space, mb in
               ((large, "640"), (small, "64"))]


def scale(lab: Lab) -> Iterator[Row]:
    with many_and_few(lab, "--warm-restart") as (start_many, start_few):
        with start_many() as many, start_few() as few:
            loads = ((many, tiny_items(40)), (few, tiny_items(4)))
            for server, shape in loads:
                fill(shape, server)
            for mode, ops in (("get", 100_000), ("set", 1_000_000)):
                runs = [
                    [costs(server, mode, {**shape, "seed": seed, "ops": ops})
                     for server, shape in loads]
                    for seed in seeds(lab)
                ]
                names = (f"CPU ns for a {mode}", f"longest turn under {mode}s, us")
                for at, name in enumerate(names):
                    yield median([Figure(f"{name}: {SIZES}", a[at], b[at]) for a, b in runs])
            many.stop()
            few.stop()
        starts, stops = [], []
        for seed in range(RESTARTS):
            with start_many() as many, start_few() as few:
                for server, millions in ((many, 40), (few, 4)):
                    timed(server, "get", tiny_items(millions), seed)
                    timed(server, "set", tiny_items(millions), seed)  # so that memory is full
                seconds = many.start_seconds, few.start_seconds
                starts.append(Figure(f"seconds to start, warm: {SIZES}", *seconds))
                stops.append(Figure(f"seconds to stop, warm: {SIZES}", many.stop(), few.stop()))
        yield from (median(stops), median(starts))


def recover(start: Callable[[], Server], shape: Shape) -> tuple[float, float, float]:
    """The seconds to start after kill -9, the MB read for it, and the percentage of keys kept."""
    with start() as server:
        fill(shape, server)
    runs = []
    for seed in range(RESTARTS):
        with start() as server:
            read_mb = server.read_mb()
            found = server.load("get", {**shape, "seed": seed, "ops": 100_000})
            runs.append((server.start_seconds, read_mb, found.hits / 1000))
            if found.hits < found.misses:
                raise Failure("a cache did not come back after a kill")
            timed(server, "set", shape, seed)
    seconds, read_mb, _ = sorted(runs)[RESTARTS // 2]
    return seconds, read_mb, runs[0][2]  # later runs also lack what earlier kills lost


def recovery(lab: Lab) -> Iterator[Row]:
    with many_and_few(lab, "--warm-restart=always") as (start_many, start_few):
        many, few = recover(start_many, tiny_items(40)), recover(start_few, tiny_items(4))
    for name, *pair in zip(("seconds to start", "MB read to start", "% of keys kept"), many, few):
        yield Figure(f"{name} after kill -9: {SIZES}", *pair)


SCENARIOS = {
    each.__name__: each
    for each in (
        memory, tls, proxy, device, limit, capped, ingest, overwrites, steady, aside, hot,
        eviction, shapes, curve, listing, always, scale, recovery,
    )
}
