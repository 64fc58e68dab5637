"""Three instances on one device, behind twemproxy with the configuration in conf/."""

from pymemcache.client.base import Client
from pymemcache.exceptions import MemcacheServerError

from harness import ROOT, free_port, value_of


def test_the_others_serve_on_when_one_is_killed(start, spawn, make_device, folder):
    device = make_device(96)
    servers = [start("-s", f"{n}/3", device=device) for n in range(3)]
    port = free_port()
    config = (ROOT / "conf/nutcracker.yml").read_text().replace(":22121", f":{port}")
    for n, server in enumerate(servers):
        config = config.replace(f":{11211 + n}:", f":{server.port}:")
    (folder / "proxy.yml").write_text(config)
    command = ["/usr/sbin/nutcracker", "-c", folder / "proxy.yml", "-a", "127.0.0.1"]
    proxy = spawn(command + ["-s", free_port()], ("127.0.0.1", port), False)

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
