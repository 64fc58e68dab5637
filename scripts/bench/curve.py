"""How well `stats curve` predicts real runs of the same workload on other devices."""

import contextlib
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from report import Figure, Row
from servers import MB, Failure, Lab, Server, drive, fatcache

# The operations of each workload, and the MB of the device that makes the predictions. Little of
# "ttls" is live at one time.
WORKLOADS = {
    "reads": (1_000_000, 64),
    "overwrites": (1_000_000, 64),
    "deletes": (1_000_000, 64),
    "blind": (1_000_000, 64),
    "later": (1_000_000, 64),
    "ttls": (1_000_000, 32),
}
TIMES = (0.5, 2)


def stats(server: Server, group: str = "") -> dict[str, str]:
    rows = (line.split() for line in server.ask(f"stats {group}").splitlines())
    return {row[1]: row[2] for row in rows if len(row) == 3}


def late_miss_ratio(server: Server, workload: str) -> float:
    """Of the last quarter of the gets, which is about what the curve covers."""
    command = ["build/replay", workload, str(server.port), str(WORKLOADS[workload][0])]
    counts = []
    with ThreadPoolExecutor() as pool:
        replay, is_over = pool.submit(drive, command), False
        while not is_over:
            time.sleep(0.05)
            is_over = replay.done()
            now = stats(server)
            counts.append((int(now["cmd_get"]), int(now["get_misses"])))
        replay.result()
    gets, misses = counts[-1]
    early_gets, early_misses = max(pair for pair in counts if pair[0] <= 0.75 * gets)
    return (misses - early_misses) / (gets - early_gets)


def predicted(server: Server, size_mb: float) -> float:
    points = stats(server, "curve")
    if "curve_status" in points:
        raise Failure("the curve has seen too little")
    return float(points[min(points, key=lambda size: abs(int(size) - size_mb * MB))])


def curve(lab: Lab) -> Iterator[Row]:
    """The sizes run at once, as a miss ratio does not depend on the speed. But "ttls" has a pace to
    keep, so its sizes take turns, and the one that predicts goes last."""
    for workload, (_, size_mb) in WORKLOADS.items():
        workers = 1 if workload == "ttls" else None
        with contextlib.ExitStack() as stack, ThreadPoolExecutor(workers) as pool:
            servers = []
            for times in (*TIMES, 1):
                path = stack.enter_context(lab.file(int(times * size_mb)))
                flags = ("-m", "16", "-I", "256K")
                servers.append(stack.enter_context(fatcache(["-D", path], *flags)))
            ratios = list(pool.map(late_miss_ratio, servers, [workload] * len(servers)))
            for times, ratio in zip(TIMES, ratios):
                name = f"misses in 1,000 gets, {workload}, {times:g} times {size_mb} MB"
                yield Figure(f"{name}: predicted, measured",
                             1000 * predicted(servers[-1], times * size_mb), 1000 * ratio)
