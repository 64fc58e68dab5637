"""Copies keys from the old servers to the new ones, through the proxy, which knows their places.

A copy first adds an empty placeholder on the new server, then reads the old server, and then
replaces the placeholder by its cas value. A client's change removes or overwrites the placeholder,
so a value that was read before the change cannot be stored after it.
"""

import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from wire import Address, Connection, Failure, as_text

PLACEHOLDER_SECONDS = 3
BATCH_KEYS = 100
LONGEST_RELATIVE_TTL = 30 * 24 * 3600

COPIED, PRESENT, GONE, CHANGED, FAILED = OUTCOMES = (
    "copied", "already there", "not on the old servers", "changing", "failed",
)


@dataclass(frozen=True)
class Key:
    text: bytes
    flag: bytes = b""  # b" b" if the text is base64

    def request(self, command: bytes, arguments: bytes, purpose: bytes) -> bytes:
        return b"%s %s %s%s Pcopier-%s\r\n" % (command, self.text, arguments, self.flag, purpose)


@dataclass(frozen=True)
class Reply:
    code: bytes
    flags: dict[bytes, bytes]
    value: bytes


def exchange(proxy: Connection, requests: list[bytes]) -> list[Reply]:
    proxy.send(b"".join(requests))
    replies = []
    for _ in requests:
        code, *words = proxy.line().split()
        value = proxy.value(int(words.pop(0))) if code == b"VA" else b""
        flags = {} if code.endswith(b"ERROR") else {word[:1]: word[1:] for word in words}
        replies.append(Reply(code, flags, value))
    return replies


def store_request(key: Key, placeholder: bytes, item: Reply) -> bytes | None:
    """None if the item is about to expire, or waits for a client to refresh it."""
    ttl = int(item.flags[b"t"])
    if ttl == 0 or item.flags.keys() & {b"W", b"X", b"Z"}:
        return None
    exptime = ttl + int(time.time()) if ttl > LONGEST_RELATIVE_TTL else max(ttl, 0)
    arguments = b"%d F%s T%d C%s" % (len(item.value), item.flags[b"f"], exptime, placeholder)
    return key.request(b"ms", arguments, b"new") + item.value + b"\r\n"


def copy_batch(proxy: Connection, keys: list[Key]) -> Counter[str]:
    """Returns how many keys had each of the OUTCOMES."""
    outcomes: Counter[str] = Counter()
    placeholders = {}
    added = exchange(proxy, [key.request(b"mg", b"u", b"placeholder") for key in keys])
    for key, reply in zip(keys, added):
        if reply.code == b"HD" and b"c" in reply.flags:
            placeholders[key] = reply.flags[b"c"]
        else:
            outcomes[PRESENT if reply.code == b"NS" else FAILED] += 1

    stores, tidying = [], []
    items = exchange(proxy, [key.request(b"mg", b"v f t c u", b"old") for key in placeholders])
    for (key, placeholder), item in zip(placeholders.items(), items):
        if item.code == b"VA" and (store := store_request(key, placeholder, item)):
            stores.append(store)
            continue
        outcomes[{b"VA": CHANGED, b"EN": GONE}.get(item.code, FAILED)] += 1
        tidying.append(key.request(b"md", b"C" + placeholder, b"new"))
        if b"W" in item.flags:
            # The right to refresh an invalidated item is for a client to win, so it is given back.
            tidying.append(key.request(b"md", b"I C" + item.flags[b"c"], b"old"))

    for reply in exchange(proxy, tidying + stores)[len(tidying):]:
        outcomes[{b"HD": COPIED, b"EX": CHANGED, b"NF": CHANGED}.get(reply.code, FAILED)] += 1
    return outcomes


def logged_keys(log: Connection) -> Iterator[list[Key]]:
    """The keys that move.lua logs, each once for all the lines that have arrived."""
    rest = b""
    while more := log.replies.read1(1 << 16):
        *lines, rest = (rest + more).split(b"\n")
        found = (line.partition(b" type=proxy_user msg=")[2].partition(b" ") for line in lines)
        keys = list(dict.fromkeys(Key(text, space + flag) for text, space, flag in found if text))
        for at in range(0, len(keys), BATCH_KEYS):
            yield keys[at:at + BATCH_KEYS]


def follow(address: Address, proxy_pid: int) -> NoReturn:
    """Copies the keys that clients use and the new servers lack, until the proxy, which is the
    parent of this process, has ended."""
    last_complaint = ""
    while os.getppid() == proxy_pid:
        try:
            with Connection(address, timeout=None) as log, Connection(address, None) as proxy:
                if (reply := log.ask("watch proxyuser")) != b"OK":
                    raise Failure(f"{address} answers `watch proxyuser` with {as_text(reply)}")
                print("fatcache-proxy: the copier is ready", file=sys.stderr)
                last_complaint = ""
                for keys in logged_keys(log):
                    copy_batch(proxy, keys)
        except (Failure, OSError) as why:
            if str(why) != last_complaint:
                print(f"fatcache-proxy: the copier will try again: {why}", file=sys.stderr)
            last_complaint = str(why)
        time.sleep(1)
    sys.exit()
