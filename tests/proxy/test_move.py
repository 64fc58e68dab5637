"""A whole move under load, and the commands that the operator runs for it."""

import base64
import re
import time

import pytest

from harness import BIG, value_of, wait_until
from load import Load
from rig import NO_COPIER, listed


@pytest.fixture
def old(start, start_memcached):
    return [start_memcached(), start(), start_memcached()]


@pytest.fixture
def new(start):
    return [start(), start()]


@pytest.fixture
def move(old, new):
    return {"OLD_SERVERS": old, "SERVERS": new, "OLD_HASH": "jump"}


def share_that_needs_old(proxy):
    report = wait_until(lambda: re.search(r"old servers: ([\d.]+)%",
                                          proxy.command("status", "--seconds=0.5")))
    return float(report[1])


def test_a_service_moves_while_clients_set_and_delete(start_proxy, old, new, move):
    proxy = start_proxy(SERVERS=old)
    proxy.wait_for_copier()
    with Load(proxy) as load:
        floor = 0.9 * load.hit_rate()
        assert load.hit_rate(lambda: proxy.reload(**move, MOVE="copy")) > floor
        assert proxy.counter("move_hits_only_old") > 0
        assert load.hit_rate(lambda: proxy.command("copy")) > floor
        assert share_that_needs_old(proxy) < 5
        assert load.hit_rate(lambda: proxy.reload(MOVE="switch")) > floor
        assert load.hit_rate(lambda: proxy.reload(OLD_SERVERS="", OLD_HASH="", MOVE="")) > floor
        for server in old:
            server.kill()
        assert load.hit_rate() > floor
    assert load.total("errors") == proxy.counter("failed_requests") == 0
    assert load.count_fresh(*new) > 0.99 * len(load.oldest)


def test_two_proxies_go_a_stage_at_a_time_and_back_again(start_proxy, old, new, move):
    proxies = [start_proxy(**move, MOVE="old") for _ in range(2)]
    for proxy in proxies:
        proxy.wait_for_copier()
    with Load(*proxies) as load:
        floor = 0.9 * load.hit_rate()
        for stage in ("prepare", "copy", "settle", "switch", "settle", "old"):
            for proxy in proxies:
                assert load.hit_rate(lambda: proxy.reload(MOVE=stage), gets=1500) > floor, stage
            if stage == "copy":
                proxies[0].command("copy")
        for server in new:
            server.kill()
        assert load.hit_rate() > floor
    assert load.total("errors") == 0
    assert load.count_fresh(*old) > 0.99 * len(load.oldest)


def test_a_new_server_restarts_in_the_middle_of_a_move(start_proxy, spawn, old, new, move):
    proxy = start_proxy(**move, MOVE="copy")
    proxy.wait_for_copier()
    with Load(proxy) as load:
        floor = 0.9 * load.hit_rate()
        assert load.hit_rate(new[0].kill) > floor
        assert proxy.counter("move_failed_changes") >= load.total("errors") - 4 > 0
        new[0] = spawn(new[0].process.args, new[0].address)
        wait_until(lambda: not proxy.stats("proxybe"))
        assert load.hit_rate(lambda: proxy.command("copy")) > floor
    assert load.count_fresh(*old) and load.count_fresh(*new) > 0.99 * len(load.oldest)


@pytest.mark.parametrize("kind", ["memcached", "fatcache"])
@pytest.mark.parametrize("way", ["read", "dump"])
def test_a_copy_has_the_value_flags_and_ttl(start_proxy, start, start_memcached, kind, way):
    old, new = start_memcached() if kind == "memcached" else start(*BIG), start(*BIG)
    in_90_days = int(time.time()) + 90 * 86400
    items = [  # the key and its flag, flags, exptime, TTL, value
        ("forever", 4294967295, 0, -1, "a|b"),
        ("hour", 7, 3600, 3600, "x"),
        ("months", 0, in_90_days, 90 * 86400, "x"),
        ("empty", 3, 0, -1, ""),
        ("large", 0, 0, -1, value_of("large", 900_000).decode()),
        ("caf\xc3\xa9%41", 0, 0, -1, "x"),
        ("k" * 250, 0, 0, -1, "x"),
        (base64.b64encode(b"a b\n").decode() + " b", 0, 0, -1, "x"),
    ]
    for key, flags, exptime, _, value in items:
        text, _, flag = key.partition(" ")
        length = len(value) + value.count("|")
        assert old.ask(f"ms {text} {length} F{flags} T{exptime} {flag}|{value}|") == "HD|"
    proxy = start_proxy(OLD_SERVERS=[old], SERVERS=[new], MOVE="copy")
    if way == "dump":
        assert ": 8 copied, " in proxy.command("copy")
    else:
        proxy.wait_for_copier()
        assert proxy.ask("".join(f"mg {key}|" for key, *_ in items)) == "HD|" * 8
    for key, flags, _, ttl, value in items:
        copied = rf"VA \d+ f{flags} t(-1|\d\d+)\|(.*)\|"
        found = wait_until(lambda: re.fullmatch(copied, new.ask(f"mg {key} f t v|")))
        assert found[2] == value
        assert ttl - 120 < int(found[1]) <= ttl + 2 if ttl > 0 else found[1] == "-1"


def test_status_tells_when_the_old_servers_are_not_needed(start_proxy, move):
    proxy = start_proxy(**move, MOVE="old")
    proxy.fill("k", 1000, 10)
    proxy.reload(MOVE="copy")
    for only_old in (1000, 1000):
        assert proxy.count("k", 1500, 10) == 1000
        assert proxy.counter("move_hits_only_old") == only_old
        proxy.command("copy")
    assert proxy.counter("move_hits") == 2000
    report = proxy.command("status", "--seconds=0.01")
    assert report.startswith("stage: copy\n") and "unknown, as there was no hit" in report


def test_copy_keeps_to_its_rate_and_to_the_servers_named(start_proxy, old, new, move):
    proxy = start_proxy(**move, MOVE="old")
    proxy.fill("k", 300, 10)
    assert "MOVE=copy" in proxy.refusal("copy")
    proxy.reload(MOVE="copy")
    count, began = old[1].stats()["curr_items"], time.monotonic()
    assert f": {count} copied" in proxy.command("copy", "--rate=100", listed(old[1:2]))
    assert time.monotonic() - began >= count / 100
    assert sum(server.stats()["curr_items"] for server in new) == count


def test_a_value_that_the_new_servers_refuse_is_reported(start_proxy, start, start_memcached):
    old, new = start_memcached(), start("--max-item-size=100K")
    old.fill("k", 1, 500_000)
    proxy = start_proxy(OLD_SERVERS=[old], SERVERS=[new], MOVE="copy", OPTIONS=NO_COPIER)
    assert "1 keys were not copied" in proxy.refusal("copy")
    assert proxy.count("k", 1, 500_000) == 1
    proxy.fill("j", 1, 10)
    proxy.fill("j", 1, 500_000)
    assert new.ask("mg j0|") == "EN|" and proxy.count("j", 1, 500_000) == 1


def test_a_second_try_must_begin_with_empty_servers(start_proxy, old, move):
    proxy = start_proxy(**move, MOVE="copy")
    proxy.fill("k", 30, 10)
    proxy.reload(MOVE="old")
    proxy.write(MOVE="copy")
    assert "send --new flush_all" in proxy.refusal("reload")
    proxy.server.stop()
    assert "send --new flush_all" in proxy.refusal("run")
    proxy.command("send", "--new", "flush_all")
    proxy.start()
    assert proxy.count("k", 30, 10) == 30


def test_a_move_cannot_be_changed_or_ended_halfway(start_proxy, old, new, move):
    proxy = start_proxy(**move, MOVE="copy")
    proxy.fill("k", 30, 10)
    proxy.write(SERVERS=new[:1])
    assert "in the middle of a move" in proxy.refusal("reload")
    proxy.write(SERVERS=new, OLD_SERVERS="", MOVE="")
    assert "a move ends" in proxy.refusal("reload")
    proxy.reload(OLD_SERVERS=old, MOVE="old")
    proxy.write(OLD_SERVERS="", MOVE="")
    assert "a move ends" in proxy.refusal("reload")
    proxy.reload(SERVERS=old)
    assert proxy.count("k", 30, 10) == 30


def test_old_servers_with_a_clients_hash_cannot_stay_without_a_flush(start_proxy, old, new):
    proxy = start_proxy(OLD_SERVERS=old, OLD_HASH="ketama", SERVERS=new, MOVE="old")
    proxy.fill("k", 30, 10)
    proxy.write(SERVERS=old, OLD_SERVERS="", OLD_HASH="", MOVE="")
    assert "a move ends" in proxy.refusal("reload")
    proxy.reload(SERVERS=new)


@pytest.mark.parametrize("way", ["reload", "restart"])
def test_a_placeholder_has_expired_by_the_switch(start_proxy, move, way):
    proxy = start_proxy(**move, MOVE="copy")
    assert proxy.ask("mg a Pcopier-placeholder|").startswith("HD c")
    proxy.write(MOVE="switch")
    if way == "reload":
        proxy.reload()
    else:
        proxy.server.kill()
        proxy.start()
    assert proxy.ask("get a|mg a Pcopier-placeholder|") == "END|SERVER_ERROR MOVE is not copy|"
