"""Laps a device 50 times with a seeded mix of commands, checking the version of every value: once
in one run, and once through a kill in every lap."""

import contextlib
import random
import time

import pytest

from harness import MB, value_of

LAPS, KEYS, CLIENTS, DEPTH = 50, 20_000, 4, 64


class Shopper:
    """One client, with keys of its own, so it knows what each must hold."""

    def __init__(self, server, number):
        self.server, self.number = server, number
        self.random = random.Random(number)
        self.latest = {}  # key: (version, size, the time by which it has surely expired)
        self.version = self.hits = 0
        self.connect()

    def connect(self):
        self.sock = self.server.connect()
        self.replies = self.sock.makefile("rb")

    def send(self):
        self.batch, request = [], []
        for _ in range(DEPTH):
            key = f"{self.number}:{int(KEYS ** self.random.random())}"
            verb = self.random.choices(["ms", "mg", "md"], [10, 9, 1])[0]
            self.version += 1
            size, ttl = int(2 ** self.random.uniform(3, 15.9)), self.random.choice([0, 0, 1, 3])
            self.batch.append((verb, key, self.version, size, ttl))
            if verb == "ms":
                value = value_of(f"{key}/{self.version};", size)
                request.append(b"ms %s %d T%d\r\n%s\r\n" % (key.encode(), size, ttl, value))
            else:
                request.append(f"{verb} {key} v\r\n".encode())
        self.sent_at = time.monotonic()
        self.sock.sendall(b"".join(request))

    def check(self):
        for verb, key, version, size, ttl in self.batch:
            line = self.replies.readline()
            if verb == "ms":
                assert line == b"HD\r\n"
                self.latest[key] = (version, size, time.monotonic() + (ttl or 1e9))
            elif line.startswith(b"VA"):
                version, size, expired_by = self.latest[key]
                expected = value_of(f"{key}/{version};", size) + b"\r\n"
                assert self.replies.read(int(line[3:]) + 2) == expected
                assert self.sent_at < expired_by
                self.hits += 1
            else:
                assert line in (b"EN\r\n", b"NF\r\n", b"HD\r\n")
                self.latest.pop(key, None)

    def survive(self, server):
        """A write that was cut off may or may not have happened, so its key is deleted."""
        self.close()
        keys = {key for verb, key, *_ in self.batch if verb != "mg"}
        server.ask("".join(f"md {key} q|" for key in keys))
        for key in keys:
            self.latest.pop(key, None)
        self.server = server
        self.connect()

    def close(self):
        self.replies.close()
        self.sock.close()


@pytest.fixture(params=["small", "64 slabs a region, sparse index"])
def shape(request):
    """The device's MB, how often to lap it, and more flags."""
    if request.param == "small":
        return 32, LAPS, ()
    return 260, 8, ("-I", "4K", "-i", 512, "--max-item-size=64K")


def test_soak(start, engine, make_device, shape):
    size_mb, laps, flags = shape
    server = start(engine, "-m", 4, *flags, device=make_device(size_mb))
    shoppers = [Shopper(server, number) for number in range(CLIENTS)]
    samples = []
    for lap in range(1, LAPS + 1):
        while server.stats()["device_write_bytes"] < lap * laps / LAPS * size_mb * MB:
            for step in (Shopper.send, Shopper.check):
                for shopper in shoppers:
                    step(shopper)
        samples.append((server.rss_mb("VmRSS"), server.descriptor_count()))
        shoppers[lap % CLIENTS].close()
        shoppers[lap % CLIENTS].connect()
    for shopper in shoppers:
        shopper.close()

    stats, (rss, descriptors) = server.stats(), zip(*samples[9:])
    print(f"\n{engine}: {laps} laps, {sum(s.hits for s in shoppers)} values checked; from lap 10, "
          f"RSS {min(rss):.1f} to {max(rss):.1f} MB, {min(descriptors)} to {max(descriptors)} fds")
    assert stats["checksum_errors"] == 0 and stats["hits_device"] > 0
    assert stats["carried_items"] + stats["compacted_items"] > 0
    assert max(rss) - min(rss) < 4 and max(descriptors) - min(descriptors) <= 1


def test_soak_with_kills(start, engine, make_device, shape):
    size_mb, _, more = shape
    flags, device = (engine, "-m", 4, "--warm-restart=always", *more), make_device(size_mb)
    server = start(*flags, device=device)
    shoppers = [Shopper(server, number) for number in range(CLIENTS)]
    restored = []
    for lap in range(LAPS):
        while server.stats()["device_write_bytes"] < (24 + lap % 17) * MB:
            for step in (Shopper.send, Shopper.check):
                for shopper in shoppers:
                    step(shopper)
        for shopper in shoppers:
            with contextlib.suppress(OSError):
                shopper.send()
        server.kill()
        server = start(*flags, device=device)
        restored.append(server.stats()["restored_items"])
        for shopper in shoppers:
            shopper.survive(server)
    for shopper in shoppers:
        shopper.close()
    print(f"\n{engine}: {LAPS} kills, {sum(s.hits for s in shoppers)} values checked; "
          f"{min(restored)} to {max(restored)} items came back")
    assert min(restored) > 500
