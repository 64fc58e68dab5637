"""memcached's own tools against fatcache, and memcached itself against the transcripts."""

import os
import re

import pytest
from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheServerError, MemcacheUnknownCommandError

import transcript
from harness import free_port, run

TOOL = "/usr/share/memcached/scripts/memcached-tool"
SHARED = {**transcript.load("classic"), **transcript.load("meta"), **transcript.load("binary")}


@pytest.fixture
def memcached(spawn):
    port = free_port()
    command = ["memcached", "-l", "127.0.0.1", "-p", port, "-U", 0, "-t", 1]
    return spawn(command + ["-u", "root"] * (os.geteuid() == 0), ("127.0.0.1", port), False)


def address_of(server):
    return "%s:%d" % server.address


@pytest.mark.parametrize("title", SHARED)
def test_memcached_itself_agrees_with_the_transcripts(memcached, title):
    transcript.play(memcached, [step for step in SHARED[title] if step[0] != "="], "peer")


def test_memcached_tool_and_memcstat(start):
    server = start()
    server.fill("k", 700, 10)
    address = address_of(server)
    assert re.search(r"\n +1 +88B +\d+s +1 +700 +no +0 +0 +0\n", run(TOOL, address, "display"))
    assert re.search(r"curr_items +700", run(TOOL, address, "stats"))
    assert re.search(r"maxconns +\d+", run(TOOL, address, "settings"))
    assert "disabled" in run(TOOL, address, "sizes")
    for protocol in ([], ["--binary"]):
        assert "curr_items: 700" in run("memcstat", f"--servers={address}", *protocol)


def test_each_of_pymemcaches_calls_on_the_server_finishes(start):
    client = Client(start().address, timeout=30)
    assert client.version() == b"1.6.0" and client.flush_all(noreply=False)
    assert client.cache_memlimit(64)
    with pytest.raises(MemcacheServerError):
        client.cache_memlimit(1)
    with pytest.raises(MemcacheUnknownCommandError):
        client.shutdown()
    assert client.set("a", "x", noreply=False)
    for group in ("settings", "items", "slabs", "sizes", "sizes_enable", "sizes_disable"):
        assert client.stats(group)
    assert client.stats("detail", "dump") == client.stats("extstore") == {}
    client.quit()
