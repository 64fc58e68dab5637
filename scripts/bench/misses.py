"""How often a look-aside client misses, and what that costs in writes."""

import lzma
from collections.abc import Iterator

from report import Figure, Row
from servers import Lab, memcached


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


def shapes(lab: Lab) -> Iterator[Row]:
    """memcached has as much memory as fatcache has device and -m."""
    for name in ("reads", "overwrites", "deletes", "blind", "later", "ttls", "drift"):
        with lab.fatcache(256, "-m", "16", "-I", "256K") as ours, memcached(272) as theirs:
            mine, other = ours.replay(name), theirs.replay(name)
            yield Figure(f"misses, {name}: fatcache, memcached", mine["misses"], other["misses"])
            yield Figure(f"MB missed, {name}: fatcache, memcached",
                         mine["missed_bytes"] / 1e6, other["missed_bytes"] / 1e6)
            yield Figure(f"MB, {name}: written to the device, set",
                         ours.stat("device_write_bytes") / 1e6, mine["set_bytes"] / 1e6)
