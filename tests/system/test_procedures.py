"""The commands of docs/procedures.md, taken from the page and run on loop devices."""

import os
import re
from pathlib import Path

from harness import MB, ONE_STREAM, ROOT, SMALL, refusal, run, value_of
from machine import needs_root

pytestmark = needs_root


def follow(heading, **variables):
    """Runs the command of that section which writes to $PART."""
    section = (ROOT / "docs/procedures.md").read_text().partition(f"\n## {heading}\n")[2]
    command = re.search(r"(?m)^ *sudo (.*\$PART.*)", section)[1]
    run("sh", "-c", command, env={"PATH": os.environ["PATH"] + ":/usr/sbin", **variables})


def start_shares(start, device):
    return [start("--warm-restart", "-s", f"{n}/2", device=device) for n in range(2)]


def save_shares(start, device):
    for server in start_shares(start, device):
        server.fill("k", 1000, 2000)
        server.stop()


def test_shares_start_on_a_grown_drive_once_their_caches_are_discarded(machine, start, make_device):
    image = make_device(64)
    device = machine.attach(image)
    save_shares(start, device)
    os.truncate(image, 96 * MB)
    run("losetup", "--set-capacity", device)
    assert "device size" in refusal(*SMALL, "--warm-restart", "-s", "1/2", "-D", device)
    follow("Discard a saved cache", PART=device)
    for server in start_shares(start, device):
        assert server.stats("settings")["device_size"] == 96 * MB
        assert server.count("k", 1000, 2000) == 0


def test_a_copy_on_a_new_drive_keeps_every_share(machine, start, folder):
    old, new = machine.disk(folder, 64), machine.disk(folder, 64)
    save_shares(start, old)
    follow("Replace a drive", OLD_PART=old, PART=new)
    assert [server.count("k", 1000, 2000) for server in start_shares(start, new)] == [1000, 1000]


def test_values_outlast_flush_all_until_the_drive_is_erased(machine, start, make_device):
    image = Path(make_device(64))
    device = machine.attach(image)
    server = start(ONE_STREAM, device=device)
    server.fill("secret", 1, 100)
    server.drain()
    assert server.ask("flush_all|") == "OK|"
    server.stop()
    assert value_of("secret0", 100) in image.read_bytes()
    follow("Dispose of a drive", PART=device)
    assert image.read_bytes() == bytes(64 * MB)
