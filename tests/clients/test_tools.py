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
    # `stats cachedump` lists only the cold LRU, which the maintainer fills in its own time.
    command = ["memcached", "-l", "127.0.0.1", "-p", port, "-U", 0, "-t", 1,
               "-o", "no_lru_maintainer"]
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


@pytest.mark.parametrize("place", ["memory", "device"])
def test_the_tools_that_list_keys(start, place):
    server = start()
    server.fill("small", 700, 10)
    server.fill("large", 20, 9000)
    keys = sorted([f"small{n}" for n in range(700)] + [f"large{n}" for n in range(20)])
    if place == "device":
        server.drain()
    address = address_of(server)
    for listing in (run("memcdump", f"--servers={address}", timeout=60),
                    run(TOOL, address, "keys", timeout=60)):
        assert sorted(re.findall(r"(?m)^(?:key=)?([a-z]+\d+)\b", listing)) == keys
    assert run(TOOL, address, "keys", 5, timeout=60).count("key=") == 5


@pytest.mark.parametrize("source", ["memcached", "fatcache"])
def test_the_guides_recipe_warms_a_node(start, memcached, source):
    old, new = memcached if source == "memcached" else start(), start()
    old.fill("k", 3000, 2000)
    assert old.ask("set a%b 7 900 1|x|set k0 0 0 3|old|") == "STORED|STORED|"
    new.fill("k", 1, 2000)
    recipe = f"{TOOL} {address_of(old)} dump | nc -N 127.0.0.1 {new.port} | sort | uniq -c"
    assert run("sh", "-c", recipe, timeout=120).split() == ["1", "NOT_STORED", "3000", "STORED"]
    assert new.count("k", 3000, 2000) == 3000
    assert re.fullmatch(r"HD f7 t[89]\d\d\|", new.ask("mg a%b f t|"))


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
