"""Every command in every stage of a move, and each order in which two of them can meet."""

import random
import re

import pytest

from harness import wait_until
from rig import NO_COPIER

# Each changes the item "a", whose value is 1 at first.
CHANGES = {
    "set": "set a 0 0 1|2|",
    "set noreply": "set a 0 0 1 noreply|2|",
    "replace": "replace a 0 0 1|2|",
    "cas": "cas a 0 0 1 {cas}|2|",
    "append": "append a 0 0 1|2|",
    "prepend": "prepend a 0 0 1|2|",
    "incr": "incr a 1|",
    "decr": "decr a 1 noreply|",
    "delete": "delete a|",
    "delete and add": "delete a noreply|add a 0 0 1|2|",
    "touch": "touch a 5000|",
    "touch to expire": "touch a -1|",
    "gat": "gat 5000 b a|",
    "gats": "gats 5000 a|",
    "mg T": "mg a T5000|",
    "ms": "ms a 1 q|2|",
    "ms in base64": "ms YQ== 1 b|2|",
    "ms append": "ms a 1 MA|2|",
    "md": "md a q|",
    "md I": "md a I|",
    "ma": "ma a|",
}


def item(server, key="a"):
    """The flags, whether there is a TTL of over 1,000 seconds, and the value. None for a miss."""
    found = re.fullmatch(r"VA \d+ f(\d+) t(-?\d+)( [WXZ])*\|(.*)\|", server.ask(f"mg {key} f t v|"))
    return found and (found[1], int(found[2]) > 1000, found[4])


class Move:
    """One old server and one new one, each behind a gate."""

    def __init__(self, start_proxy, old, new, gate, options):
        self.old, self.new, self.to_old, self.to_new = old, new, gate(old), gate(new)
        self.proxy = start_proxy(OLD_SERVERS=[self.to_old], SERVERS=[self.to_new], MOVE="copy",
                                 OPTIONS=options)

    def begin(self, *servers):
        for server in (self.old, self.new):
            server.ask("set a 0 0 1|1|" if server in servers else "delete a|")

    def change(self, name):
        cas = re.search(r"cas=(\d+)", self.old.ask("me a|"))
        return self.proxy.ask(CHANGES[name].format(cas=cas and cas[1] or 1))

    def agrees(self):
        return item(self.new) in (None, item(self.old))


@pytest.fixture(params=["memcached", "fatcache"])
def old(request, start, start_memcached):
    return start_memcached() if request.param == "memcached" else start()


@pytest.fixture
def move(start_proxy, old, start, gate):
    return Move(start_proxy, old, start(), gate, NO_COPIER)


@pytest.fixture
def move_with_copier(start_proxy, old, start, gate):
    move = Move(start_proxy, old, start(), gate, "")
    move.proxy.wait_for_copier()
    return move


@pytest.mark.parametrize("side, step", [
    ("to_new", rb"ms a 0 c ME"), ("to_old", rb"mg a v f t"), ("to_new", rb"ms a \d F.* C\d"),
], ids=["before the placeholder", "before the read", "before the store"])
def test_a_change_during_a_copy_is_not_undone(move_with_copier, side, step):
    move = move_with_copier
    for name in CHANGES:
        move.begin(move.old)
        with getattr(move, side).holding(step, lambda: move.proxy.ask("get a|")):
            assert move.proxy.ask("get a|") == "VALUE a 0 1|1|END|"
            move.change(name)
        # The copier takes keys in order, so it has finished with "a" when it has copied this key.
        marker = name.replace(" ", "-")
        move.old.ask(f"set {marker} 0 0 1|x|")
        move.proxy.ask(f"get {marker}|")
        wait_until(lambda: item(move.new, marker) == ("0", False, "x"))
        assert move.agrees(), name


def test_a_change_that_overtakes_a_set_is_not_undone(move):
    for name in CHANGES:
        move.begin(move.old, move.new)
        with move.to_new.holding(b"ms a 2", lambda: move.proxy.ask("set a 0 0 2|77|")) as replies:
            move.change(name)
        assert replies == ["STORED|"] and item(move.new) is None, name


@pytest.mark.parametrize("name", ["touch", "gat", "mg T"])
def test_a_set_that_overtakes_a_touch_keeps_its_own_ttl(move, name):
    move.begin(move.old, move.new)
    with move.to_new.holding(b"mg a T5000", lambda: move.change(name)):
        assert move.proxy.ask("set a 0 600 1|2|") == "STORED|"
    assert item(move.old) == ("0", False, "2") and move.agrees()


def test_a_change_removes_a_copy_whose_original_was_evicted(move):
    for name in CHANGES:
        move.begin(move.new)
        move.change(name)
        assert move.agrees(), name


def test_whole_values_and_touches_reach_both_sides(move):
    for name in ("set", "replace", "cas", "delete and add", "ms", "touch", "gat", "mg T"):
        move.begin(move.old, move.new)
        move.change(name)
        assert item(move.new) == item(move.old) != ("0", False, "1"), name
    assert move.proxy.ask("add a 0 0 1|3|cas a 0 0 1 999999|3|") == "NOT_STORED|EXISTS|"
    assert item(move.new) == item(move.old)


def test_a_counter_is_copied_again_after_it_changes(move_with_copier):
    move = move_with_copier
    move.begin(move.old, move.new)
    assert move.proxy.ask("incr a 4|") == "5|"
    wait_until(lambda: item(move.new) == ("0", False, "5"))


def test_a_client_still_wins_the_right_to_refresh_an_invalidated_item(move):
    move.begin(move.old, move.new)
    assert move.proxy.ask("md a I|") == "HD|"
    assert "1 changing" in move.proxy.command("copy")
    assert item(move.new) is None and "W" in move.proxy.ask("mg a|")
    with move.to_new.holding(b"ms a 2", lambda: move.proxy.ask("set a 0 0 2|77|")):
        assert move.proxy.ask("md a I|") == "HD|"
    assert "W" in move.proxy.ask("mg a|") and "Z" in move.proxy.ask("mg a|")


def test_a_change_that_misses_the_new_server_is_not_acknowledged(start_proxy, start):
    old, new = start(), start()
    proxy = start_proxy(OLD_SERVERS=[old], SERVERS=[new], MOVE="copy")
    new.kill()
    error = "SERVER_ERROR the change did not reach both old and new servers|"
    assert proxy.ask("delete a|set a 0 0 1|1|incr a 1 noreply|get a|") == (
        f"{error}{error}VALUE a 0 1|2|END|")
    assert "changes that reached only one side: 3" in proxy.command("status", "--seconds=0.01")


REQUESTS = [
    "set {k} {n} 0 1{noreply}|{n}|", "add {k} 1 5000 1{noreply}|{n}|", "set {k} 0 -1 1|{n}|",
    "replace {k} 2 0 1{noreply}|{n}|", "cas {k} 0 0 1 99999999{noreply}|{n}|",
    "append {k} 0 0 1{noreply}|{n}|", "prepend {k} 0 0 1{noreply}|1|", "incr {k} {n}{noreply}|",
    "decr {k} {n}{noreply}|", "delete {k}{noreply}|", "delete {k} 0{noreply}|",
    "touch {k} 5000{noreply}|", "get {k}|", "get {k} {j} {k}|", "gets {k} {j}|", "gat 0 {k} {j}|",
    "gats 5000 {k}|", "mg {k} v f k O1{q}|", "mg {k} s c{q}|", "mg {k} v T5000{q}|", "mn|",
    "ms {k} 1 F{n} T5000{q}|{n}|", "ms {k} 1 O{n} k c{q}|{n}|", "ms {k} 1 ME k{q}|{n}|",
    "ms {k} 1 MR O2{q}|{n}|", "ms {k} 1 C99999999 c{q}|{n}|", "ms {k} 1 MP{q}|1|",
    "ms ACA= 1 b k{q}|{n}|", "mg ACA= b k v{q}|", "md ACA= b|", "md {k} O3|", "md {k} k q|",
    "ma {k} v|", "ma {k} N0 J{n} MD|",
]


def conversation(seed):
    pick = random.Random(seed)
    keys = ["a", "b", "c", "noreply"]
    return "".join(pick.choice(REQUESTS).format(
        k=pick.choice(keys), j=pick.choice(keys), n=pick.randrange(10),
        noreply=pick.choice(("", " noreply")), q=pick.choice(("", " q")),
    ) for _ in range(60))


def without_cas(replies):
    return re.sub(r"(VALUE \S+ \d+ \d+ | c)\d+", r"\1", replies)


@pytest.mark.parametrize("stage", ["", "old", "prepare", "copy", "settle", "switch"])
def test_pipelines_get_the_replies_of_a_single_server(start_proxy, start, stage):
    old, new, single = start(), start(), start()
    proxy = start_proxy(OLD_SERVERS=[old] if stage else "", SERVERS=[new], MOVE=stage,
                        OPTIONS=NO_COPIER)
    primary, secondary = (new, old) if stage in ("", "switch") else (old, new)
    for seed in range(60):
        requests = conversation(seed)
        assert without_cas(proxy.ask(requests)) == without_cas(single.ask(requests)), requests
        for key in ("a", "b", "c", "noreply", "ACA= b"):
            assert item(primary, key) == item(single, key)
            assert item(secondary, key) in (None, item(single, key)), requests
        for server in (old, new, single):
            server.ask("flush_all|")


@pytest.mark.parametrize("line", [
    "set a x 0 1|1|", "set a 0 x 1|1|", "cas a 0 0 1|1|", "ms a 1 MX|1|", "ms a 1 T|1|", "mg a Tx|",
    "gat x a|", "touch a x|", "incr a x|", "md a b|", f"set {'k' * 251} 0 0 1|1|",
    f"delete {'k' * 490}|", f"mg {'k' * 400} b|", "mg a P|",
])
def test_a_bad_request_gets_a_servers_own_answer_and_breaks_nothing(start_proxy, start, line):
    old, new, single = start(), start(), start()
    proxy = start_proxy(OLD_SERVERS=[old], SERVERS=[new], MOVE="copy")
    assert proxy.ask(line).split("|")[0] == single.ask(line).split("|")[0]
    assert proxy.ask("set a 0 0 1|1|") == "STORED|" and proxy.counter("move_failed_changes") == 0
