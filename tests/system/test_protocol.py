from concurrent.futures import ThreadPoolExecutor

import pylibmc
import pytest
from pymemcache.client.base import Client

import transcript
from harness import read_all, run, wire

CONVERSATIONS = transcript.load()


@pytest.mark.parametrize("way", ["memory", "bytewise", "device"])
@pytest.mark.parametrize("title", CONVERSATIONS)
def test_transcript(start, engine, title, way):
    transcript.play(start(engine), CONVERSATIONS[title], way)


def test_memccapable(start, engine):
    report = run("memccapable", "-h", "127.0.0.1", "-p", start(engine).port, "-a", "-t", 10)
    assert "All tests passed" in report


@pytest.mark.parametrize("library", ["pymemcache", "pylibmc"])
def test_python_client(start, engine, library):
    server = start(engine)
    if library == "pymemcache":
        client = Client(server.address, default_noreply=False)
    else:
        client = pylibmc.Client([f"127.0.0.1:{server.port}"], behaviors={"cas": True})
    items = {f"key{n}": bytes([n]) * n for n in range(1, 40)}
    for prepare in (lambda: None, server.drain):
        assert not client.set_multi({**items, "count": b"1"})
        prepare()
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
