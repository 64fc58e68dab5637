"""Clients that get, set and delete without a pause, and know what each key must hold."""

import random
import threading

from harness import wait_until, wire

KEYS_EACH = 1500


class Client(threading.Thread):
    """It alone changes its keys, and a value is the key's version. It reads others' keys too."""

    def __init__(self, load, number):
        super().__init__()
        self.load, self.random = load, random.Random(number)
        self.proxy = load.proxies[number % len(load.proxies)]
        self.keys = [f"c{number}:{n}" for n in range(KEYS_EACH)]
        self.hits = self.gets = self.errors = 0
        self.failure = None

    def ask(self, text):
        self.socket.sendall(wire(text))
        return self.replies.readline().decode().strip()

    def get(self, key):
        oldest = self.load.oldest[key]
        if self.ask(f"get {key}|") != "END":
            owner, version, _ = self.replies.readline().decode().split(" ")
            assert self.replies.readline() == b"END\r\n"
            assert owner == key and int(version) >= oldest, f"{key} is {version}, not {oldest}"
            self.hits += 1
        self.gets += 1

    def change(self, key, is_delete):
        version = self.load.latest[key] = self.load.latest[key] + 1
        value = self.load.value(key, version)
        reply = self.ask(f"delete {key}|" if is_delete else f"set {key} 0 0 {len(value)}|{value}|")
        if reply in ("STORED", "DELETED", "NOT_FOUND"):
            self.load.oldest[key] = version
        else:
            assert reply.startswith("SERVER_ERROR"), reply
            self.errors += 1

    def run(self):
        try:
            with self.proxy.connect() as self.socket, self.socket.makefile("rb") as self.replies:
                while not self.load.is_over:
                    self.step()
        except BaseException as why:
            self.failure = why

    def step(self):
        """A few keys have half of the requests, so that changes meet each other's reads and copies.
        Only those are deleted, and they are soon set again, so the hit rate stays level."""
        action = self.random.choices(("get", "set", "delete"), (70, 27, 3))[0]
        is_hot = action == "delete" or self.random.random() < 0.5
        owner = self.random.choice(self.load.clients) if action == "get" else self
        key = owner.keys[self.random.randrange(10 if is_hot else KEYS_EACH)]
        if action == "get":
            self.get(key)
        else:
            self.change(key, action == "delete")


class Load:
    def __init__(self, *proxies):
        self.proxies, self.is_over = proxies, False
        self.clients = [Client(self, number) for number in range(4)]
        keys = [key for client in self.clients for key in client.keys]
        # By key: the last version that was sent, and the last that was acknowledged. A delete takes
        # a version too, which no value has.
        self.latest, self.oldest = dict.fromkeys(keys, 0), dict.fromkeys(keys, 0)
        values = ((key, self.value(key, 0)) for key in keys)
        sets = "".join(f"set {key} 0 0 {len(value)}|{value}|" for key, value in values)
        assert proxies[0].ask(sets) == "STORED|" * len(keys)

    @staticmethod
    def value(key, version):
        return f"{key} {version} {'x' * 500}"

    def __enter__(self):
        for client in self.clients:
            client.start()
        return self

    def __exit__(self, *_):
        self.is_over = True
        for client in self.clients:
            client.join()
        self.total("gets")

    def total(self, name):
        for client in self.clients:
            if client.failure:
                raise client.failure
        return sum(getattr(client, name) for client in self.clients)

    def hit_rate(self, action=lambda: None, gets=3000):
        """Over the action, and over at least this many gets."""
        hits_before, gets_before = self.total("hits"), self.total("gets")
        action()
        wait_until(lambda: self.total("gets") >= gets_before + gets, 120)
        return (self.total("hits") - hits_before) / (self.total("gets") - gets_before)

    def count_fresh(self, *servers):
        """How many keys the servers have between them. None may be stale."""
        count = 0
        for server in servers:
            lines = server.ask("".join(f"mg {key} v|" for key in self.oldest)).split("|")
            for key, version, _ in (line.split(" ") for line in lines if line.startswith("c")):
                assert int(version) >= self.oldest[key], f"{key} is stale"
                count += 1
        return count
