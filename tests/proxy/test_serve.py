"""One address in front of several instances."""

import ssl
from pathlib import Path

import pytest

import packets
from harness import BIG, Endpoint, free_port, make_certificate, run, value_of, wait_until, wire
from load import Load
from rig import listed


@pytest.fixture
def servers(start):
    return [start() for _ in range(3)]


@pytest.fixture
def proxy(start_proxy, servers):
    return start_proxy(SERVERS=servers)


def test_keys_are_spread_evenly_and_come_back_from_the_device(proxy, servers):
    proxy.fill("k", 9000, 2000)
    assert all(2700 < server.stats()["curr_items"] < 3300 for server in servers)
    assert proxy.count("k", 9000, 2000) == 9000
    assert all(server.stats()["hits_device"] > 0 for server in servers)


def test_a_server_at_the_end_of_the_list_takes_only_its_share(proxy, servers, start):
    proxy.fill("k", 4000, 10)
    proxy.reload(SERVERS=servers + [start()])
    assert 2800 < proxy.count("k", 4000, 10) < 3200


def test_a_server_keeps_its_keys_at_a_new_address(proxy, servers, gate):
    proxy.fill("k", 1000, 10)
    proxy.reload(SERVERS=[servers[0], gate(servers[1]), servers[2]])
    assert proxy.count("k", 1000, 10) == 1000


def test_large_values(start_proxy, start):
    proxy = start_proxy(SERVERS=[start(*BIG)])
    proxy.fill("k", 20, 900_000)
    assert proxy.count("k", 20, 900_000) == 20


def test_a_key_may_begin_with_noreply(proxy):
    for key in ("noreply", "noreply@example.com"):
        found = f"VALUE {key} 0 1|x|END|"
        assert proxy.ask(f"set {key} 0 0 1|x|get {key}|get a {key}|delete {key}|get {key}|") == (
            f"STORED|{found}{found}DELETED|END|")


def test_a_slow_request_holds_up_no_other_client(start_proxy, start, gate):
    slow = gate(start())
    proxy = start_proxy(SERVERS=[slow], THREADS=1)
    with slow.holding(b"get slow", lambda: proxy.ask("get slow|")):
        assert proxy.ask("set a 0 0 1|x|get a|") == "STORED|VALUE a 0 1|x|END|"


def test_a_clients_later_set_does_not_overtake_its_earlier_one(start_proxy, start, gate):
    """The proxy sends the first set on while it waits for the rest of the second."""
    slow = gate(start())
    proxy = start_proxy(SERVERS=[slow], THREADS=1)
    with proxy.connect() as client, client.makefile("rb") as replies:
        beginning = wire("set a 0 0 5|first|set a 0 0 6|s")
        with slow.holding(b"first", lambda: client.sendall(beginning)):
            client.sendall(wire("econd|"))
            assert proxy.ask("get a|") == "END|"
        assert replies.read(16) == wire("STORED|STORED|")
    assert proxy.ask("mg a v|") == "VA 6|second|"


def test_a_dead_servers_keys_are_misses_and_replies_stay_in_step(proxy, servers):
    proxy.fill("k", 30, 4)
    keys = [f"k{n}" for n in range(30)]
    lost = [key for key in keys if servers[0].ask(f"mg {key}|") == "HD|"]
    servers[0].kill()
    others = "".join(f"VALUE {key} 0 4|{value_of(key, 4).decode()}|"
                     for key in keys if key not in lost)
    assert proxy.ask(f"get {' '.join(keys)}|") == others + "END|"
    key = lost[0]
    assert proxy.ask(f"get {key}|gat 0 {key}|") == "END|END|"
    assert proxy.ask(f"set {key} 0 0 1 noreply|x|delete {key} noreply|mn|") == "MN|"
    assert proxy.ask(f"delete {key}|mg {key} v|") == "SERVER_ERROR backend failure|" * 2
    assert proxy.counter("failed_requests") == len(lost) + 6
    report = proxy.command("status")
    assert f"server {listed(servers[:1])}: cannot connect" in report
    assert f"server {listed(servers[1:2])}: {servers[1].stats()['curr_items']} items\n" in report


def test_a_silent_server_times_out(start_proxy, start):
    server = start()
    proxy = start_proxy(SERVERS=[server], TIMEOUT=0.05)
    with server.paused():
        assert proxy.ask("get a|delete a|") == "END|SERVER_ERROR backend failure|"


@pytest.mark.parametrize("flag, end", [("--warm-restart", "stop"), ("--eviction=clock", "kill")])
def test_an_instance_restarts_under_load(start_proxy, start, spawn, flag, end):
    servers = [start(flag), start(flag)]
    proxy = start_proxy(SERVERS=servers)
    with Load(proxy) as load:
        before = load.hit_rate()
        getattr(servers[0], end)()
        assert 0.25 * before < load.hit_rate() < 0.75 * before
        assert load.total("errors") > 0
        servers[0] = spawn(servers[0].process.args, servers[0].address)
        wait_until(lambda: not proxy.stats("proxybe"))
        load.hit_rate(gets=500)
        errors = load.total("errors")
        assert load.hit_rate() > (0.9 if end == "stop" else 0.6) * before
        assert load.total("errors") == errors
    assert load.count_fresh(*servers) > 2500


def test_the_settings_files_instances_are_the_default(start_proxy, start, folder):
    server = start()
    (folder / "fatcache").write_text(f"INSTANCES=1\nPORT={server.port}\n")
    start_proxy().fill("k", 10, 10)
    assert server.count("k", 10, 10) == 10


@pytest.mark.parametrize("command", [
    "flush_all", "flush_prefix k", "lru_crawler metadump all", "verbosity 1", "cache_memlimit 64",
])
def test_commands_without_a_key_do_not_pass(proxy, command):
    proxy.fill("k", 30, 10)
    assert proxy.ask(f"{command}|") == "CLIENT_ERROR parsing request|"
    assert proxy.count("k", 30, 10) == 30


def test_stats_and_version_are_the_proxys_own(proxy):
    proxy.fill("k", 30, 10)
    assert proxy.stats()["curr_items"] == 0 and proxy.ask("stats cachedump 1 0|") == "END|"
    assert proxy.ask("version|") == f"VERSION {proxy.stats()['version']}|" != "VERSION 1.6.0|"


def test_the_binary_protocol_does_not_pass(proxy):
    proxy.fill("k", 1, 10)
    assert proxy.talk(packets.request("get", key=b"k0")) == b""


def test_the_proxy_cannot_log_in_to_an_instance(start_proxy, start, folder):
    (folder / "accounts").write_text("ann:secret\n")
    proxy = start_proxy(SERVERS=[start("-Y", folder / "accounts")])
    assert proxy.ask("set a 0 0 10|ann secret|") == "SERVER_ERROR backend failure|"


def test_clients_can_use_tls_to_the_proxy(start_proxy, servers, folder):
    make_certificate(folder / "cert", folder / "key")
    files = f"ssl_chain_cert={folder}/cert,ssl_key={folder}/key"
    secure = Endpoint(("127.0.0.1", free_port()))
    proxy = start_proxy(SERVERS=servers, OPTIONS=f"-Z -o {files} -l {listed([secure])}")
    context = ssl.create_default_context(cafile=folder / "cert")
    with context.wrap_socket(secure.connect(), server_hostname="127.0.0.1") as client:
        client.sendall(wire("set a 0 0 1|x|"))
        assert client.recv(100) == wire("STORED|")
    proxy.reload(TIMEOUT=20)
    assert proxy.ask("mg a v|") == "VA 1|x|"


def test_send_reaches_every_server(proxy, servers):
    proxy.fill("k", 30, 10)
    assert proxy.command("send", "lru_crawler", "metadump", "all").count(" key=k") == 30
    assert proxy.command("send", "lru_crawler mgdump all").count(" mg k") == 30
    assert proxy.command("send", "stats").count(" STAT fatcache_version ") == 3
    proxy.command("send", "flush_prefix", "k1")
    assert proxy.count("k", 30, 10) == 19
    assert proxy.command("send", "flush_all") == "".join(f"{listed([s])} OK\n" for s in servers)
    assert proxy.count("k", 30, 10) == 0


def test_send_goes_on_after_a_failure_and_names_it(proxy, servers):
    proxy.fill("k", 30, 10)
    servers[0].kill()
    assert f"failed on {listed(servers[:1])}\n" in proxy.refusal("send", "flush_all")
    assert servers[2].count("k", 30, 10) == 0
    assert listed(servers[2:]) in proxy.refusal("send", "nonsense")


def test_the_copier_ends_with_the_proxy(start_proxy, servers):
    proxy = start_proxy(SERVERS=servers)
    proxy.wait_for_copier()
    copier = Path("/proc", run("pgrep", "--parent", proxy.server.process.pid).strip())
    proxy.server.kill()

    def has_ended():
        try:
            return (copier / "cmdline").read_text() == ""
        except OSError:
            return True

    wait_until(has_ended)


def test_a_reload_with_wrong_settings_changes_nothing(proxy):
    proxy.fill("k", 30, 10)
    for change in ({"THREADS": 3}, {"THREADS": 2, "CONNECTIONS": 1}):
        proxy.write(**change)
        assert "restart the proxy" in proxy.refusal("reload")
    proxy.write(CONNECTIONS="", SERVERS="127.0.0.1:x")
    assert "'127.0.0.1:x'" in proxy.refusal("reload")
    assert proxy.count("k", 30, 10) == 30
