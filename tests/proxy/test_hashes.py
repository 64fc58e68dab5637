"""The proxy finds keys where each client library, and twemproxy, puts them."""

import re

import pylibmc
import pymemcache
import pytest

from harness import ROOT, free_port
from rig import listed

KEYS = [f"{'k' * (n % 9)}{'é€'[:n % 3]}:{n}" for n in range(600)]

LIBRARIES = {
    "pymemcache": lambda servers: pymemcache.HashClient(
        [server.address for server in servers], allow_unicode_keys=True, default_noreply=False),
    "libmemcached": lambda servers: pylibmc.Client(listed(servers).split()),
    "ketama": lambda servers: pylibmc.Client(
        listed(servers).split(), behaviors={"ketama_weighted": True}),
}


@pytest.fixture
def old(start_memcached):
    return [start_memcached() for _ in range(5)]


def moves_all(client, proxy, new):
    assert all([client.set(key, b"x") for key in KEYS])
    assert sum(map(int, re.findall(r"finds (\d+)", proxy.command("check")))) == len(KEYS)
    proxy.reload(MOVE="copy")
    proxy.command("copy")
    assert new.talk("".join(f"mg {key} v\r\n" for key in KEYS).encode()).count(b"VA 1") == len(KEYS)
    assert proxy.ask(f"delete {KEYS[0]}|") == "DELETED|" and client.get(KEYS[0]) is None


@pytest.mark.parametrize("name", LIBRARIES)
def test_a_librarys_hash(start_proxy, start, old, name):
    new = start()
    proxy = start_proxy(OLD_SERVERS=old, OLD_HASH=name, SERVERS=[new], MOVE="old")
    moves_all(LIBRARIES[name](old), proxy, new)


@pytest.mark.parametrize("count, has_names", [(3, True), (5, False), (25, True)])
def test_twemproxys_hash(start_proxy, start, start_memcached, spawn, folder, count, has_names):
    """With 25 servers, rounding gives each fewer points on twemproxy's ring."""
    old, new, port = [start_memcached() for _ in range(count)], start(), free_port()
    pairs = [(listed([server]), f"share{n}" * has_names) for n, server in enumerate(old)]
    config = (ROOT / "conf/nutcracker.yml").read_text().partition("    - ")[0]
    config = config.replace(":22121", f":{port}").replace("timeout: 1000", "timeout: 30000")
    servers = "".join(f"    - {address}:1 {name}".rstrip() + "\n" for address, name in pairs)
    (folder / "old.yml").write_text(config + servers)
    flags = ["-c", folder / "old.yml", "-a", "127.0.0.1", "-s", free_port()]
    twemproxy = spawn(["/usr/sbin/nutcracker", *flags], ("127.0.0.1", port), False)
    named = " ".join(f"{address}={name}".rstrip("=") for address, name in pairs)
    proxy = start_proxy(OLD_SERVERS=named, OLD_HASH="twemproxy", SERVERS=[new], MOVE="old")
    moves_all(LIBRARIES["pymemcache"]([twemproxy]), proxy, new)


def test_check_finds_a_wrong_hash(start_proxy, start, old):
    LIBRARIES["libmemcached"](old).set_multi(dict.fromkeys(KEYS, b"x"))
    proxy = start_proxy(OLD_SERVERS=old, OLD_HASH="ketama", SERVERS=[start()], MOVE="old")
    assert "make OLD_HASH the clients' hash" in proxy.refusal("check")
