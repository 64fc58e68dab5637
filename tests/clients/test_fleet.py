"""Three instances on one device: behind twemproxy with the configuration in conf/, or hashed."""

import re
import sys

import pytest
from pymemcache import HashClient
from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheServerError

from harness import ROOT, free_port, run, value_of

TOOL = "/usr/share/memcached/scripts/memcached-tool"
DJANGO = [sys.executable, ROOT / "tests/clients/django_namespace.py"]
FRAMEWORKS = {
    "Django on pylibmc": [*DJANGO, "PyLibMCCache"],
    "Django on pymemcache": [*DJANGO, "PyMemcacheCache"],
    "Rails on Dalli": ["ruby", ROOT / "tests/clients/rails_namespace.rb"],
}


@pytest.fixture
def servers(start, make_device):
    device = make_device(96)
    return [start("-s", f"{n}/3", device=device) for n in range(3)]


@pytest.fixture
def proxy(servers, spawn, folder):
    port = free_port()
    config = (ROOT / "conf/nutcracker.yml").read_text().replace(":22121", f":{port}")
    config = re.sub(r"timeout: \d+", "timeout: 30000", config)  # for a busy machine
    for n, server in enumerate(servers):
        config = config.replace(f":{11211 + n}:", f":{server.port}:")
    (folder / "proxy.yml").write_text(config)
    command = ["/usr/sbin/nutcracker", "-c", folder / "proxy.yml", "-a", "127.0.0.1"]
    return spawn(command + ["-s", free_port()], ("127.0.0.1", port), False)


@pytest.fixture
def dump(start):
    """A command that dumps 3,000 keys, and one more with flags and a line end in its value."""
    old = start()
    old.fill("k", 3000, 2000)
    assert old.ask("set odd 7 900 4|a|b|") == "STORED|"
    return f"{TOOL} 127.0.0.1:{old.port} dump"


def finds_all(client, servers):
    odd = [server.ask("mg odd f t v|") for server in servers]
    return (all(client.get(f"k{n}") == value_of(f"k{n}", 2000) for n in range(3000))
            and sum(server.stats()["curr_items"] for server in servers) == 3001
            and any(re.fullmatch(r"VA 4 f7 t[89]\d\d\|a\|b\|", reply) for reply in odd))


def test_the_guides_recipe_warms_instances_through_the_proxy(servers, proxy, dump):
    recipe = f"{dump} | nc -N 127.0.0.1 {proxy.address[1]} | sort | uniq -c"
    assert run("sh", "-c", recipe, timeout=120).split() == ["3001", "STORED"]
    assert finds_all(Client(proxy.address), servers)


def test_the_guides_script_warms_instances_where_clients_look(servers, dump, folder):
    page = (ROOT / "docs/procedures.md").read_text()
    script = re.search(r"```python\n(import sys[^`]*)", page)[1]
    addresses = [server.address for server in servers]
    script, count = re.subn(r"\[\(.*\)\]", repr(addresses), script, count=1)
    assert count == 1 and "10.0.0.5" not in script
    (folder / "warm.py").write_text(script)
    run("sh", "-c", f"{dump} | {sys.executable} {folder}/warm.py", timeout=120)
    assert finds_all(HashClient(addresses), servers)


@pytest.mark.parametrize("program", FRAMEWORKS.values(), ids=FRAMEWORKS)
def test_the_manuals_loop_drops_one_namespace_from_every_instance(servers, program):
    addresses = [f"127.0.0.1:{server.port}" for server in servers]

    def items_of(namespace, phase="count"):
        return int(run(*program, namespace, phase, *addresses, timeout=120))

    assert items_of("shop", "write") == items_of("shop2", "write") == 300
    assert all(server.stats()["curr_items"] > 50 for server in servers)
    servers[0].drain()
    page = (ROOT / "docs/protocol.md").read_text()
    loop, count = re.subn(r"10\.0\.0[^;]*", " ".join(addresses),
                          re.search(r"```sh\n(for server[^`]*)", page)[1])
    assert count == 1 and "10.0.0" not in loop
    assert run("sh", "-c", loop, timeout=120).split() == ["OK"] * 3
    assert (items_of("shop"), items_of("shop2")) == (0, 300)
    assert items_of("shop", "write") == 300


def test_the_others_serve_on_when_one_is_killed(servers, proxy):
    client = Client(proxy.address, default_noreply=False)
    items = {f"k{n}": value_of(f"k{n}", 4000) for n in range(6000)}
    for key, value in items.items():
        assert client.set(key, value)
    for first in range(0, len(items), 100):
        keys = list(items)[first:first + 100]
        assert client.get_many(keys) == {key: items[key] for key in keys}
    assert all(server.stats()["hits_device"] > 0 for server in servers)

    doomed = set(Client(servers[1].address).get_many(list(items)))
    assert 1000 < len(doomed) < 3000
    servers[1].kill()
    failed = set()
    for key, value in items.items():
        try:
            assert client.get(key) == value
        except MemcacheServerError:
            failed.add(key)
    assert failed == doomed
