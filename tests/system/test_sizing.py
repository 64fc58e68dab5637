"""--total-memory, and a device that grows."""

import contextlib
import math
import os
import re

import pytest

from harness import BINARY, MB, ROOT, SANITIZED, free_port, refusal, wait_until, wire


@pytest.fixture
def start_plain(spawn):
    """With no flags but these."""

    def start(device, *flags):
        address = ("127.0.0.1", free_port())
        return spawn([BINARY, "-a", address[0], "-p", address[1], "-D", device, *flags], address)

    return start


def memory_rows(stats):
    return {name: value for name, value in stats.items() if name.startswith("budget_")}


def test_the_manuals_memory_table_has_the_rows_of_stats(start_plain, make_device):
    stats = start_plain(make_device(1024), "--io-engine=aio").stats()
    page = (ROOT / "docs/failures.md").read_text()
    manual = {name: int(mb) for name, mb in re.findall(r"(?m)^\| `(budget_\w+)`.* (\d+) \|$", page)}
    rows = memory_rows(stats)
    assert stats["memory_budget_bytes"] == sum(rows.values())
    # The limit on open files may allow fewer connections than the default.
    rows["budget_connections_bytes"] *= 16384 / stats["max_connections"]
    assert manual == {name: math.ceil(round(value) / MB) for name, value in rows.items()}


def test_the_index_grows_and_the_process_stays_within_the_total(start_plain, make_device, engine):
    server = start_plain(make_device(512), engine, "--total-memory=128M")
    first = server.stats()
    server.fill("big", 300, 600_000)
    for _ in range(2):
        assert server.count("big", 100, 600_000) == 100
    server.fill("k", 600_000, 10)
    last = server.stats()
    assert last["evictions"] == 0 and last["hash_bytes"] > 2 * first["hash_bytes"]
    shared = [stats["hash_bytes"] + stats["total_mem_slab"] * MB for stats in (first, last)]
    assert shared[1] <= shared[0]
    assert server.stats("settings")["total_memory"] == 128 * MB
    assert all(126 * MB < stats["memory_budget_bytes"] <= 128 * MB for stats in (first, last))
    assert last["budget_index_bytes"] > last["hash_bytes"] > first["budget_index_bytes"]
    assert SANITIZED or server.rss_mb("VmHWM") <= 128


@pytest.mark.skipif(SANITIZED, reason="measures memory")
def test_greedy_clients_do_not_take_the_process_past_the_total(
    start_plain, make_device, engine, sockets
):
    """Together they ask for many times the total, of a cache whose memory is already in use."""
    server = start_plain(make_device(512), engine, "--total-memory=128M", "--warm-restart=always")
    server.fill("big", 200, 900_000)
    server.fill("k", 300_000, 10)
    requests = ["watch fetchers mutations|"] * 10 + ["lru_crawler metadump all|"] * 4
    for n in range(100):
        requests += [f"get big{n}|" * 20, "set half 0 0 900000|" + "x" * 800_000,
                     "get " + "a " * 400_000]
    for request in requests:
        sock = sockets.enter_context(server.connect())
        sock.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            sock.sendall(wire(request))
    wait_until(lambda: server.stats()["buffer_waits"] and server.stats()["get_hits"] >= 100)
    server.fill("more", 50_000, 1000)
    assert server.rss_mb("VmHWM") <= 128


@pytest.mark.skipif(SANITIZED, reason="measures memory")
def test_recovery_from_a_far_larger_index_stays_within_the_total(start_plain, make_device):
    device = make_device(64)
    server = start_plain(device, "--warm-restart=always", "-i", 300, "-m", 4, "-I", "64k")
    server.fill("k", 20_000, 1000)
    server.drain()
    server.kill()
    server = start_plain(device, "--warm-restart=always", "--total-memory=128M", "-I", "64k")
    assert server.rss_mb("VmHWM") <= 128
    assert server.count("k", 20_000, 1000) == 20_000
    server.stop()


@pytest.mark.parametrize("flags", [(), ("-m", 300), ("-i", 200), ("--transfer-memory", 100)])
def test_a_total_that_cannot_fit_is_refused_with_the_least_that_does(
    start_plain, make_device, flags
):
    device = make_device(64)
    said = refusal("-D", device, "--total-memory=32M", *flags)
    least = int(re.search(r"give --total-memory=(\d+)M", said)[1])
    assert flags or least <= 128
    assert "at least" in refusal("-D", device, f"--total-memory={least - 1}M", *flags)
    start_plain(device, f"--total-memory={least}M", *flags).fill("k", 2000, 10_000)


@pytest.mark.parametrize("flags, advice, stat", [
    (("-i", 1), r"give (-i) (\d+)", "advised_index_bytes"),
    (("--total-memory=100M",), r"raise (--total-memory) to (\d+) MB", "advised_total_memory_bytes"),
])
def test_the_log_and_stats_give_one_figure_and_following_it_once_is_enough(
    start_plain, make_device, flags, advice, stat
):
    device = make_device(192)
    server = start_plain(device, "--warm-restart", *flags)
    server.fill("k", server.stats()["index_max_capacity"] + 1000, 30)
    wait_until(lambda: re.search(advice, server.output()))  # at the end of a round of evictions
    flag, mb = re.findall(advice, server.output())[-1]
    assert server.stats()[stat] == int(mb) * MB
    server.stop()
    stats = start_plain(device, "--warm-restart", flag, mb).stats()
    assert stats["advised_index_bytes"] == stats["advised_total_memory_bytes"] == 0
    item_bytes = stats["device_live_bytes"] / stats["curr_items"]
    assert stats["index_max_capacity"] * item_bytes >= stats["device_limit_bytes"]


def test_flags_that_are_given_too_fix_their_part(start_plain, make_device):
    flags = ("--total-memory=512M", "-m", 100, "-i", 20, "--transfer-memory", 30)
    settings = start_plain(make_device(64), *flags).stats("settings")
    names = ("max_slab_memory", "max_index_memory", "transfer_memory")
    assert [settings[name] for name in names] == [100 * MB, 20 * MB, 30 * MB]


def test_connections_that_could_not_fit_are_not_promised(start_plain, make_device):
    server = start_plain(make_device(64), "--total-memory=160M", "-c", 10_000)
    limit = server.stats()["max_connections"]
    assert limit < 10_000 and f"has room for {limit} connections" in server.output()


@pytest.mark.parametrize("by_flag", [False, True])
def test_a_saved_cache_grows_with_its_file(start_plain, make_device, by_flag):
    device = make_device(32)
    server = start_plain(device, "--warm-restart", "--total-memory=128M")
    server.fill("old", 10_000, 1000)
    server.stop()
    if not by_flag:
        os.truncate(device, 256 * MB)
    more = ["--device-size=256M"] * by_flag
    server = start_plain(device, "--warm-restart", "--total-memory=160M", *more)
    server.fill("new", 100_000, 1000)
    assert server.count("old", 10_000, 1000) + server.count("new", 100_000, 1000) == 110_000
    assert "being scanned" not in server.output()
