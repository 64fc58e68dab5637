"""Client libraries, with their default settings. pymemcache and pylibmc are in tests/system.

Each has a program here that writes some items in one run, and works on them in the next. Most
programs raise their library's timeout, which may be shorter than a pause of a busy machine.
"""

import os
import ssl
import sys

import pytest
from pymemcache.client.base import Client

from harness import ONE_STREAM, ROOT, make_certificate, run, value_of

HERE = ROOT / "tests/clients"
SPY = ["java", "-cp", "/usr/share/java/spymemcached.jar", HERE / "SpyClient.java"]
PROGRAMS = {
    "python-memcached": [sys.executable, HERE / "python_memcached.py"],
    "python-binary-memcached": [sys.executable, HERE / "binary_memcached.py"],
    "Django on pylibmc": [sys.executable, HERE / "django_cache.py", "PyLibMCCache"],
    "Django on pymemcache": [sys.executable, HERE / "django_cache.py", "PyMemcacheCache"],
    "Rails on Dalli": ["ruby", HERE / "rails_cache.rb"],
    "PHP": ["php", HERE / "php_memcached.php"],
    "PHP sessions": ["php", HERE / "sessions.php"],
    "Cache::Memcached": ["perl", HERE / "cache_memcached.pl"],
    "npm's memcached": ["node", HERE / "npm_memcached.js"],
    "memjs": ["node", HERE / "memjs_client.js"],
    "spymemcached text": [*SPY, "text"],
    "spymemcached binary": [*SPY, "binary"],
    "gomemcache": ["go", "run", HERE / "gomemcache.go"],
}
ENVIRONMENT = {
    **os.environ,
    "NODE_PATH": str(ROOT / "build/npm/node_modules"),
    "GO111MODULE": "off",
    "GOPATH": "/usr/share/gocode",
    "GOCACHE": str(ROOT / "build/go"),
}


def run_program(name, *arguments):
    assert run(*PROGRAMS[name], *arguments, env=ENVIRONMENT, timeout=300) == "ok\n"


@pytest.mark.parametrize("place", ["memory", "device"])
@pytest.mark.parametrize("name", PROGRAMS)
def test_library(start, name, place):
    server = start(ONE_STREAM) if place == "device" else start()
    run_program(name, server.port, "write")
    if place == "device":
        server.drain()
    run_program(name, server.port, "read")
    assert (server.stats()["hits_device"] > 0) == (place == "device")


def test_a_library_logs_in_with_sasl(start, folder):
    (folder / "accounts").write_text("ann:open sesame\n")
    server = start("-Y", folder / "accounts")
    for phase in ("write", "read"):
        run_program("python-binary-memcached", server.port, phase, "ann", "open sesame")


def test_a_library_over_tls(start, folder):
    cert, key = folder / "cert.pem", folder / "key.pem"
    make_certificate(cert, key)
    server = start(f"--tls-cert={cert}", f"--tls-key={key}")
    client = Client(server.address, tls_context=ssl.create_default_context(cafile=cert), timeout=30)
    items = {f"k{n}": value_of(f"k{n}", 30_000) for n in range(300)}  # three times the memory
    assert not client.set_many(items, noreply=False)
    assert client.get_many([*items, "none"]) == items
    stats = client.stats()
    assert stats[b"hits_device"] > 0 and stats[b"hits_memory"] > 0
