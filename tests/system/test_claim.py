"""A block device is held for as long as any instance serves from it."""

import errno
import os
import signal
from pathlib import Path

import pytest

from harness import SANITIZED, refusal, wait_until
from machine import AS_UNIT, Machine, needs_root

pytestmark = needs_root


@pytest.fixture
def device(folder):
    with Machine(folder) as machine:
        yield machine.disk(folder, 96)


def try_to_claim(device):
    """As mkfs and mount do. A descriptor, or None."""
    try:
        return os.open(device, os.O_RDONLY | os.O_EXCL)
    except OSError as error:
        assert error.errno == errno.EBUSY


def is_held(device):
    fd = try_to_claim(device)
    if fd is not None:
        os.close(fd)
    return fd is None


def waiting_child(server):
    children = (server.proc / f"task/{server.process.pid}/children").read_text().split()
    found = [pid for pid in children if Path(f"/proc/{pid}/comm").read_text() == "fatcache-claim\n"]
    return int(found[0]) if found else None


@pytest.mark.parametrize("ending", ["stop", "kill"])
def test_the_claim_passes_on_until_the_last_instance_ends(start, device, engine, ending):
    # A leak checker cannot look into a process that has changed user.
    user = () if SANITIZED else ("-u", "nobody")
    servers = [start(engine, "-s", f"{n}/3", *user, device=device) for n in range(3)]
    assert is_held(device)
    getattr(servers[0], ending)()
    servers.append(start(engine, "-s", "0/3", device=device))
    for server in servers[1:]:
        wait_until(lambda: is_held(device))
        assert server.ask("mn|") == "MN|"
        getattr(server, ending)()
    assert not is_held(device) if ending == "stop" else wait_until(lambda: not is_held(device))


def test_a_device_that_something_else_holds_is_refused(device):
    fd = wait_until(lambda: try_to_claim(device))
    assert "in use; unmount it" in refusal("-D", device)
    os.close(fd)


@pytest.mark.parametrize("under_memcacheds_unit", [False, True])
def test_an_instance_stops_at_once_if_the_device_is_taken_between_two_claims(
    start, memcached, device, under_memcacheds_unit
):
    first = start("-s", "0/2", device=device)
    if under_memcacheds_unit:
        second = memcached("-u", "nobody", "--server-id=1/2", f"--ssd-device={device}",
                           before=AS_UNIT)
    else:
        second = start("-s", "1/2", device=device)
    child = wait_until(lambda: waiting_child(second))
    os.kill(child, signal.SIGSTOP)
    wait_until(lambda: "stopped" in Path(f"/proc/{child}/status").read_text())
    first.stop()
    fd = wait_until(lambda: try_to_claim(device))
    os.kill(child, signal.SIGCONT)
    assert second.process.wait(60) == 1 and "has taken the device" in second.output()
    os.close(fd)


def test_the_claim_passes_on_though_the_devices_link_has_gone(start, device, folder):
    link = folder / "by-label"
    link.symlink_to(device)
    first, second = (start("-s", f"{n}/2", device=link) for n in range(2))
    child = wait_until(lambda: waiting_child(second))
    link.unlink()
    first.stop()
    wait_until(lambda: [os.path.realpath(fd) for fd in Path(f"/proc/{child}/fd").iterdir()]
               .count(str(device)) == 2)
    assert is_held(device)
