"""Beside extstore, on a device of which every part has been written over."""

import contextlib
import time
from collections.abc import Iterator

from report import Figure, Race, Row
from servers import Lab, Result, Server, without_page_cache

DEVICE_MB = 8192
ITEMS = {"keys": 1_700_000, "value": 4000}
BATCH = 100_000  # sets, which extstore's memory can hold until it has written them
MIXED = {**ITEMS, "sets": 20, "conns": 128}
WARM_UP_SECONDS, SECONDS = 5, 15
ASIDE_DEVICE_MB = 512


def await_writes(extstore: Server) -> None:
    """Until its count of the items that it has written stands still."""
    before, now = -1, extstore.stat("extstore_objects_written")
    while now != before:
        time.sleep(0.3)
        before, now = now, extstore.stat("extstore_objects_written")


def run(server: Server, is_extstore: bool) -> Result:
    """Sets every key, overwrites half as many at random, and then measures."""
    keys = ITEMS["keys"]
    batches = [("fill", {"first": first, "keys": BATCH}) for first in range(0, keys, BATCH)]
    batches += [("set", {"ops": BATCH, "seed": seed}) for seed in range(keys // BATCH // 2)]
    with without_page_cache(server.device) if is_extstore else contextlib.nullcontext():
        for mode, batch in batches:
            server.load(mode, {**ITEMS, "conns": 4, "depth": 32, **batch})
            if is_extstore:
                await_writes(server)
        server.load("aside", {**MIXED, "seconds": WARM_UP_SECONDS, "seed": 100})
        return server.load("aside", {**MIXED, "seconds": SECONDS, "seed": 101})


def compare(name: str, ours: Result, theirs: Result) -> Iterator[Row]:
    yield Race(name, "extstore", ours, theirs)
    misses = (1000 * result.misses / (result.hits + result.misses) for result in (ours, theirs))
    yield Figure(f"misses in 1,000 gets, {name}: fatcache, extstore", *misses)


def steady(lab: Lab) -> Iterator[Row]:
    """One server after the other, so that only one such device is needed."""
    with lab.fatcache(DEVICE_MB) as server:
        ours = run(server, is_extstore=False)
    with lab.extstore(DEVICE_MB) as server:
        theirs = run(server, is_extstore=True)
    yield from compare("steady state on 8 GB, 20% overwrites", ours, theirs)


def run_aside(server: Server, is_extstore: bool) -> Result:
    """The first run sets about twice as much as the device holds."""
    shape = {"keys": 4_000_000, "value": 4000, "zipf": 1, "conns": 128}
    with without_page_cache(server.device) if is_extstore else contextlib.nullcontext():
        server.load("aside", {**shape, "ops": 700_000, "seed": 1})
        return server.load("aside", {**shape, "seconds": SECONDS, "seed": 2})


def aside(lab: Lab) -> Iterator[Row]:
    with lab.fatcache(ASIDE_DEVICE_MB) as server:
        ours = run_aside(server, is_extstore=False)
    with lab.extstore(ASIDE_DEVICE_MB) as server:
        theirs = run_aside(server, is_extstore=True)
    yield from compare("look-aside on a full device", ours, theirs)
