"""Client libraries and tools, unchanged. pymemcache and pylibmc are in tests/system."""

import os
import re
import sys

import pytest

import transcript
from harness import ROOT, free_port, run

RUNNERS = {"py": sys.executable, "php": "php", "pl": "perl", "js": "node"}
TOOL = "/usr/share/memcached/scripts/memcached-tool"
SHARED = {**transcript.load("classic"), **transcript.load("meta"), **transcript.load("binary")}


@pytest.mark.parametrize("place", ["memory", "device"])
@pytest.mark.parametrize("language", RUNNERS)
def test_library(start, language, place):
    server = start()
    command = [RUNNERS[language], ROOT / f"tests/clients/client.{language}", server.port]
    environment = {**os.environ, "NODE_PATH": str(ROOT / "build/npm/node_modules")}
    assert run(*command, "write", env=environment) == "ok\n"
    if place == "device":
        server.drain()
    assert run(*command, "read", env=environment) == "ok\n"
    assert (server.stats()["hits_device"] > 0) == (place == "device")


def test_memcached_tool_and_memcstat(start):
    server = start()
    server.fill("k", 700, 10)
    address = f"127.0.0.1:{server.port}"
    assert re.search(r"\n +1 +88B +\d+s +1 +700 +no +0 +0 +0\n", run(TOOL, address, "display"))
    assert re.search(r"curr_items +700", run(TOOL, address, "stats"))
    assert re.search(r"maxconns +\d+", run(TOOL, address, "settings"))
    assert "curr_items: 700" in run("memcstat", f"--servers={address}")


@pytest.mark.parametrize("title", SHARED)
def test_memcached_itself_agrees_with_the_transcripts(spawn, title):
    port = free_port()
    command = ["memcached", "-l", "127.0.0.1", "-p", port, "-U", 0, "-t", 1]
    peer = spawn(command + ["-u", "root"] * (os.geteuid() == 0), ("127.0.0.1", port), False)
    transcript.play(peer, [step for step in SHARED[title] if step[0] != "="], "peer")
