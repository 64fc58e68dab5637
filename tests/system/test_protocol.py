import io
import re
from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pylibmc
import pytest
from pymemcache.client.base import Client

import packets
import transcript
from harness import ONE_STREAM, read_all, run, wire

CONVERSATIONS = transcript.load()


@pytest.mark.parametrize("way", ["memory", "bytewise", "device"])
@pytest.mark.parametrize("title", CONVERSATIONS)
def test_transcript(start, engine, title, way):
    server = start(engine, ONE_STREAM) if way == "device" else start(engine)
    transcript.play(server, CONVERSATIONS[title], way)


@pytest.mark.parametrize("protocol", ["-a", "-b"])
def test_memccapable(start, engine, protocol):
    report = run("memccapable", "-h", "127.0.0.1", "-p", start(engine).port, protocol, "-t", 10)
    assert "All tests passed" in report


@pytest.mark.parametrize("library", ["pymemcache", "pylibmc", "pylibmc binary"])
def test_python_client(start, engine, library):
    server = start(engine, ONE_STREAM)
    if library == "pymemcache":
        client = Client(server.address, default_noreply=False)
    else:
        client = pylibmc.Client([f"127.0.0.1:{server.port}"], binary="binary" in library,
                                behaviors={"cas": True})
    items = {f"key{n}": bytes([n]) * n for n in range(1, 40)}
    for prepare in (lambda server: None, lambda server: server.drain()):
        assert not client.set_multi({**items, "count": b"1"})
        prepare(server)
        assert client.get_multi([*items, "none"]) == items
        assert client.incr("count", 41) == 42
        assert client.append("key1", b"!") and client.get("key1") == b"\1!"
        _, token = client.gets("key2")
        assert client.cas("key2", b"new", token) and not client.cas("key2", b"newer", token)
        assert client.delete("key3") and client.get("key3") is None
    assert server.stats()["hits_device"] >= len(items)


@pytest.mark.parametrize("last", ["quit|get a|", "GET / HTTP/1.1|get a|"])
def test_the_server_closes(start, last):
    with start().connect() as sock:
        sock.sendall(wire("get a|" + last))
        assert read_all(sock) == b"END\r\n"


@pytest.mark.parametrize("group", ["", "settings", "slabs", "items", "sizes"])
def test_binary_stat_lists_what_stats_does(start, group):
    server = start()
    server.drain()
    names = [name.encode() for name in server.stats(group)]
    reply = io.BytesIO(server.talk(packets.request("stat", key=group.encode(), opaque=7)))
    for name in names:
        packet = packets.read(reply)
        _, value = packets.key_and_value_of(packet)
        assert value and packet == packets.response("stat", key=name, value=value, opaque=7)
    assert names and reply.read() == packets.response("stat", opaque=7)


def test_both_dialects_share_the_items(start):
    server = start()
    server.talk(packets.request("set", key=b"a b", value=b"x", flags=5, exptime=0))
    assert server.ask("mg YSBi b f v|ms c 1 F6 E9|y|") == "VA 1 f5|x|HD|"
    assert server.talk(packets.request("get", key=b"c")) == packets.response(
        "get", flags=6, value=b"y", cas=9)


def test_flushes_can_be_turned_off(start):
    server = start("--disable-flush-all")
    assert server.ask("ms a 1|x|flush_all|flush_all 0 noreply|") == (
        "HD|CLIENT_ERROR flush_all not allowed|")
    for name in ("flush", "flushq"):
        assert server.talk(packets.request(name)) == packets.response(name, "forbidden")
    assert server.ask("mg a|") == "HD|"


def test_dumps_can_be_turned_off(start):
    assert start("--disable-dumping").ask(
        "ms a 1|x|lru_crawler metadump all|lru_crawler mgdump hash|stats cachedump 1 0|mg a|"
    ) == ("HD|ERROR metadump not allowed|ERROR key dump not allowed|"
          "CLIENT_ERROR stats cachedump not allowed|HD|")


def test_dumps_encode_any_key(start):
    server = start()
    keys = {bytes([byte]) * length for byte in range(256) for length in (1, 2, 3, 250)}
    assert server.talk(b"".join(packets.request("setq", key=key, flags=0, exptime=0)
                                for key in keys)) == b""
    listed = re.findall(r"key=(\S+)", server.ask("lru_crawler metadump all|"))
    assert sorted(listed) == sorted(quote(key, safe="") for key in keys)
    opening, *lines, ending, _ = server.talk(b"lru_crawler mgdump hash\r\n").split(b"\r\n")
    assert (opening, ending) == (b"OK", b"EN")
    assert sorted(lines) == sorted(
        b"mg %s b" % b64encode(key) if key[0] <= 32 or key[0] == 127 else b"mg " + key
        for key in keys)


def test_stats_conns_lists_the_listener_and_each_client(start):
    server = start()
    with server.connect() as idle, server.connect() as uploader:
        uploader.sendall(wire("mn|set a 0 0 9|half"))
        assert uploader.recv(9) == b"MN\r\n"
        sockets = {}
        for name, value in server.stats("conns").items():
            fd, field = name.split(":")
            sockets.setdefault(fd, {})[field] = value
        by_address = {facts["addr"]: facts for facts in sockets.values()}
        own = "tcp:%s:%d" % server.address
        assert by_address[own]["state"] == "conn_listening"
        for sock, state in ((idle, "conn_new_cmd"), (uploader, "conn_nread")):
            facts = by_address["tcp:%s:%d" % sock.getsockname()]
            assert (facts["state"], facts["listen_addr"]) == (state, own)
            assert 0 <= facts["secs_since_last_cmd"] <= server.stats()["uptime"]


def test_races_on_device_items_have_one_winner(start, engine):
    server = start(engine)
    keys = range(1000)
    server.ask("".join(f"set n{k} 0 0 1|0|set s{k} 0 0 1|0|md s{k} I|" for k in keys))
    server.drain()
    race = "".join(f"incr n{k} 1|mg s{k}|" for k in keys)
    with ThreadPoolExecutor(6) as pool:
        assert "".join(pool.map(server.ask, [race] * 6)).count("HD X W|") == len(keys)
    assert server.ask("".join(f"mg n{k} v|" for k in keys)) == "VA 1|6|" * len(keys)


def test_a_burst_far_larger_than_memory_loses_nothing(start, engine):
    server = start(engine, "-I", 1, "-m", 1, "-z", "1100,600000")
    server.fill("k", 40_000, 1000)
    server.fill("big", 10, 599_000)
    assert server.count("k", 40_000, 1000) == 40_000
    assert server.count("big", 10, 599_000) == 10
    assert server.stats("settings")["io_engine"] == engine.partition("=")[2]


def test_a_huge_multiget_sent_before_any_reading_streams(start, engine):
    server = start(engine)
    server.fill("k", 3000, 1000)
    server.drain()
    with server.connect() as sock:
        sock.sendall(wire("get " + " ".join(f"k{n % 3000}" for n in range(40_000)) + "|quit|"))
        assert read_all(sock).count(b"VALUE") == 40_000
