"""The commands that go through the old servers' lists of keys."""

import base64
import itertools
import re
import time
from collections import Counter
from collections.abc import Iterator
from urllib.parse import unquote_to_bytes

from copier import BATCH_KEYS, FAILED, OUTCOMES, Key, copy_batch, exchange
from service import configurations_in_use
from settings import Settings
from wire import PATIENCE_SECONDS, Address, Connection, Failure, as_text

SAMPLE_KEYS = 1000
PROGRESS_SECONDS = 10


def dump(address: Address) -> Iterator[bytes]:
    deadline = time.monotonic() + PATIENCE_SECONDS
    with Connection(address) as server:
        if server.ask("mn") != b"MN":
            raise Failure(f"{address} has no meta commands, or wants a login; a move needs "
                          "fatcache or memcached 1.6, with no login")
        # memcached is busy or locked while its crawler or its hash table is at work.
        while (line := server.ask("lru_crawler metadump hash")).startswith(
                (b"BUSY", b"ERROR locked")) and time.monotonic() < deadline:
            time.sleep(0.1)
        while line.startswith(b"key="):
            yield unquote_to_bytes(line[4:line.index(b" ")])
            line = server.line()
    if line != b"END":
        raise Failure(f"{address} does not list its keys: {as_text(line)}")


def spellings(key: bytes) -> list[Key]:
    """The proxy hashes a key as it is sent, and some clients send all but ASCII in base64."""
    as_it_is = [] if re.search(rb"[\0-\x20\x7f]", key) else [Key(key)]
    in_base64 = [] if as_it_is and key.isascii() else [Key(base64.b64encode(key), b" b")]
    return as_it_is + in_base64


def require_stage(settings: Settings, stages: tuple[str, ...]) -> None:
    running = {name.partition(".")[0] for name in configurations_in_use(settings.listen)}
    if not settings.stage or not running <= set(stages):
        raise Failure(f"this needs MOVE={stages[0]}; set that, and reload the proxy")


def check(settings: Settings) -> None:
    """Whether the proxy looks for keys where the clients have put them."""
    require_stage(settings, ("old", "prepare", "copy", "settle"))
    is_right = True
    with Connection(settings.listen) as proxy:
        for server in settings.old_servers:
            sample = list(itertools.islice(dump(server.address), SAMPLE_KEYS))
            found = sum(
                any(reply.code == b"ME" for reply in exchange(
                    proxy, [b"me %s%s\r\n" % (each.text, each.flag) for each in spellings(key)]))
                for key in sample
            )
            print(f"{server.address}: the proxy finds {found} of {len(sample)} keys")
            is_right &= found >= 0.9 * len(sample)
    if not is_right:
        raise Failure("the proxy misses keys that the old servers have; make OLD_HASH the clients' "
                      "hash, and OLD_SERVERS their list, in the same order and spelling")


def summary(outcomes: Counter[str]) -> str:
    return ", ".join(f"{outcomes[name]} {name}" for name in OUTCOMES)


def copy_server(settings: Settings, address: Address, rate: int) -> Counter[str]:
    outcomes: Counter[str] = Counter()
    keys = itertools.chain.from_iterable(map(spellings, dump(address)))
    reported_at = time.monotonic()
    with Connection(settings.listen) as proxy:
        while batch := list(itertools.islice(keys, min(BATCH_KEYS, rate))):
            began = time.monotonic()
            outcomes += (latest := copy_batch(proxy, batch))
            if latest[FAILED]:
                require_stage(settings, ("copy",))
            if began - reported_at >= PROGRESS_SECONDS:
                print(f"{address}, so far: {summary(outcomes)}", flush=True)
                reported_at = began
            time.sleep(max(began + len(batch) / rate - time.monotonic(), 0))
    return outcomes


def copy(settings: Settings, only: list[Address], rate: int) -> None:
    require_stage(settings, ("copy",))
    addresses = [server.address for server in settings.old_servers]
    for address in only:
        if address not in addresses:
            raise Failure(f"{address} is not in OLD_SERVERS; name a server as it is written there")
    failed = 0
    for address in only or addresses:
        outcomes = copy_server(settings, address, rate)
        print(f"{address}: {summary(outcomes)}", flush=True)
        failed += outcomes[FAILED]
    if failed:
        raise Failure(f"{failed} keys were not copied, because a server did not answer or refused "
                      "the value; see `fatcache-proxy status` and --max-item-size, and copy again")
