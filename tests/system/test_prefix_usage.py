"""`stats prefixes` and `stats detail`, with the flags that bear on them."""

import json

import pytest

import packets
from harness import free_port
from web import request, start_with_http


def rows_of(server, under=""):
    stats = server.stats(f"prefixes {under}")
    ranks = [name.partition(":")[0] for name in stats if name.endswith(":prefix")]
    return {stats[f"{rank}:prefix"]: stats[f"{rank}:items"] for rank in ranks}


def test_it_samples_the_device_and_goes_down_a_level(start, engine):
    server = start(engine)
    for prefix, count in (("page:eu:", 12_000), ("page:us:", 4000), ("user:", 8000)):
        server.fill(prefix, count, 1000)
    assert rows_of(server) == pytest.approx({"page:": 16_000, "user:": 8000}, rel=0.2)
    reads = server.stats()["device_reads"]
    assert 1000 < reads < 8192
    assert rows_of(server, "page:") == pytest.approx({"page:eu:": 12_000, "page:us:": 4000}, 0.2)


def test_another_delimiter(start):
    server = start("--prefix-delimiter=/")
    assert server.ask("stats detail on|set a:b/c 0 0 1|x|stats detail dump|").endswith(
        "|PREFIX a:b get 0 hit 0 set 1 del 0|END|")
    assert rows_of(server) == {"a:b/": 1}
    assert server.stats("settings")["stat_key_prefix"] == "/"


def test_memcacheds_d_sets_the_delimiter_and_starts_the_counting(spawn, link):
    for flags, dump in (([], "PREFIX a get 1 hit 0 set 0 del 0|END|"), (["-X"], "END|")):
        port = free_port()
        server = spawn([link, "-l", "127.0.0.1", "-p", port, "-D", "_", *flags],
                       ("127.0.0.1", port))
        assert server.ask("get a_b|stats detail dump|") == "END|" + dump
        assert server.stats("settings")["detail_enabled"] == ("no" if flags else "yes")


def test_disable_dumping_hides_prefixes_in_every_dialect(start):
    server = start_with_http(start, "--disable-dumping")
    refusal = "CLIENT_ERROR stats by prefix not allowed|"
    assert server.ask("stats detail on|set a:1 0 0 1|x|stats prefixes|stats detail dump|") == (
        f"{refusal}STORED|{refusal}END|")
    for key in (b"prefixes", b"detail on"):
        assert server.talk(packets.request("stat", key=key)) == packets.response(
            "stat", "forbidden")
    assert request(server.http_port, "/prefixes.json")[0] == 403


def test_the_status_pages_figures(start):
    server = start_with_http(start)
    server.ask('set a"%:b:1 0 0 1|x|set a"%:2 0 0 1|x|set c:1 0 0 1|x|')
    status, body = request(server.http_port, "/prefixes.json?x=1&under=a%22%25:")
    assert (status, json.loads(body)) == (200, {
        "prefixes": [{"prefix": 'a"%:b:', "bytes": 32, "items": 1}], "sampled_items": 2,
        "other": {"bytes": 30, "items": 1}, "total": {"bytes": 62, "items": 2}})
    assert request(server.http_port, "/prefixes.json?under=" + "k" * 251)[0] == 400
