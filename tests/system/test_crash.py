"""--warm-restart=always on the real binary. A death at every step is in tests/unit."""

import resource
import signal
from pathlib import Path

import pytest

from harness import wait_until
from machine import needs_root

ALWAYS = "--warm-restart=always"


def segments_made_by(*servers):
    pids = {str(server.process.pid) for server in servers}
    rows = (line.split() for line in Path("/proc/sysvipc/shm").read_text().splitlines())
    return [row for row in rows if row[4] in pids]


def fill(server, prefix="k"):
    server.fill(prefix, 8000, 1000)
    server.drain()


def no_core():
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


@pytest.mark.parametrize("retuned", [(), ("-m", 8), ("-i", 3)])
def test_a_kill_keeps_what_was_on_the_device_and_nothing_old(start, engine, retuned):
    first = start(engine, ALWAYS)
    fill(first)
    first.ask("delete k0|set k1 0 0 1|x|touch k2 -1|")
    first.kill()
    server = start(engine, ALWAYS, *retuned, device=first.device)
    assert server.ask("get k0 k1 k2|") == "END|" and server.count("k", 8000, 1000) == 7997
    server.stop()
    assert not segments_made_by(first, server)


def test_kills_during_stops_and_starts_lose_nothing(start, engine):
    server = start(engine, ALWAYS)
    fill(server)
    for words in ("stopping", "recovered", "stopping", "stopping", "warm restart"):
        if words == "stopping":
            server.wait_until_up()
            server.process.terminate()
        wait_until(lambda: words in server.output() or "listening" in server.output()
                   and words != "stopping")
        server.kill()
        server = start(engine, ALWAYS, device=server.device, waits=False)
    server.wait_until_up()
    assert server.count("k", 8000, 1000) == 8000


def test_shares_recover_apart_and_together(start, make_device):
    device = make_device(64)
    servers = [start(ALWAYS, "-s", f"{n}/3", device=device) for n in range(3)]
    for n, server in enumerate(servers):
        fill(server, f"{n}-")
        server.kill()
    servers = [start(ALWAYS, "-s", f"{n}/3", device=device, waits=False) for n in range(3)]
    for n, server in enumerate(servers):
        server.wait_until_up()
        assert server.count(f"{n}-", 8000, 1000) == 8000


def test_a_run_without_the_flag_outdates_every_share_that_it_overlaps(start, make_device):
    device = make_device(32)
    killed = [start(ALWAYS, "-s", f"{n}/2", device=device) for n in range(2)]
    for server in killed:
        fill(server)
        server.kill()
    plain = start(device=device)
    assert plain.ask("get k0|") == "END|"
    plain.kill()
    assert not segments_made_by(*killed)
    assert start(ALWAYS, "-s", "1/2", device=device).count("k", 8000, 1000) == 0


def test_a_copy_of_the_device_does_not_take_the_originals_memory(start, folder):
    server = start(ALWAYS)
    fill(server)
    server.kill()
    (folder / "copy").write_bytes(server.device.read_bytes())
    assert start(ALWAYS, device=folder / "copy").count("k", 8000, 1000) == 0
    assert start(ALWAYS, device=server.device).count("k", 8000, 1000) == 8000


def test_a_cache_that_crashes_again_and_again_is_given_up(start):
    server = start(ALWAYS, preexec_fn=no_core)
    fill(server)
    for number in [signal.SIGKILL] * 5 + [signal.SIGABRT, signal.SIGSEGV] * 2:
        assert server.count("k", 8000, 1000) == 8000
        server.process.send_signal(number)
        assert server.process.wait(60) != 0
        server = start(ALWAYS, device=server.device, preexec_fn=no_core)
    assert server.count("k", 8000, 1000) == 0 and "again and again" in server.output()
    fill(server)
    server.process.send_signal(signal.SIGABRT)
    server.process.wait(60)
    assert start(ALWAYS, device=server.device).count("k", 8000, 1000) == 8000


@needs_root
def test_the_memory_follows_the_user(start):
    server = start(ALWAYS)
    fill(server)
    for flags in (("-u", "nobody"), ("-u", "nobody"), ("-u", "daemon"), ()):
        server.kill()
        server = start(ALWAYS, *flags, device=server.device)
        assert server.count("k", 8000, 1000) == 8000
