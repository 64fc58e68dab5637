"""Reads and checks the proxy's settings file, and finds the instances in fatcache's own."""

import codecs
import re
import shlex
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from wire import Address, Failure

STAGES = ("old", "prepare", "copy", "settle", "switch")
HASHES = ("jump", "ketama", "libmemcached", "pymemcache", "twemproxy")
DEFAULTS = {
    "LISTEN": "127.0.0.1:11210", "SERVERS": "", "OLD_SERVERS": "", "OLD_HASH": "", "MOVE": "",
    "THREADS": "4", "CONNECTIONS": "16", "TIMEOUT": "1", "MEMCACHED": "/usr/bin/memcached",
    "OPTIONS": "",
}
# memcached's -c. It counts the connections to the servers too, which may take half.
MOST_CONNECTIONS = 16384

LINE = re.compile(
    r"""[^\S\n]* (?: [#;][^\n]*
        | (?:export\s+)? (?P<name>\w+) [^\S\n]* = [^\S\n]*
          (?: "(?P<double>[^"]*)" | '(?P<single>[^']*)' | (?!["'])(?P<bare>(?:\\\n|[^\n])*?) )
          (?: [^\S\n]+ [#][^\n]* )?
    )? [^\S\n]* (?:\n|\Z)""",
    re.VERBOSE,
)
SERVER = re.compile(
    r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>\w[\w.-]{0,252}))"
    r"(?::(?P<first>\d{1,5})(?:-(?P<last>\d{1,5}))?)?(?:=(?P<name>[\w.:-]+))?",
    re.ASCII,
)


@dataclass(frozen=True)
class Server:
    address: Address
    name: str = ""  # its name on twemproxy's ring, if it has one


@dataclass(frozen=True)
class Settings:
    listen: Address
    servers: list[Server]
    old_servers: list[Server]
    old_hash: str
    stage: str  # empty unless there is a move
    threads: int
    connections: int
    timeout: float
    memcached: str
    options: list[str]


def read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as why:
        raise Failure(f"cannot read {path}: {why.strerror}") from None
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return re.sub(r"\r\n?", "\n", content.decode("utf-16" if is_utf16 else "utf-8-sig", "replace"))


def read_pairs(path: Path) -> dict[str, str]:
    """Lines of NAME=value, in which a value in quotes may go on for several lines."""
    text, at, pairs = read_text(path), 0, {}
    while at < len(text):
        line = LINE.match(text, at)
        if not line:
            number = text.count("\n", 0, at) + 1
            raise Failure(f'line {number} of {path} is not NAME=value or NAME="value"; correct it')
        if line["name"]:
            value = line["double"] or line["single"] or line["bare"] or ""
            pairs[line["name"]] = value.replace("\\\n", " ").strip()
        at = line.end()
    return pairs


def whole_number(name: str, text: str, most: int) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= most:
        raise Failure(f"{name} cannot be {text!r}; give it a number from 1 to {most}")
    return int(text)


def seconds(name: str, text: str) -> float:
    if not re.fullmatch(r"[0-9]*\.?[0-9]+", text) or not 0.01 <= float(text) <= 60:
        raise Failure(f"{name} cannot be {text!r}; give it seconds, from 0.01 to 60")
    return float(text)


def one_of(name: str, text: str, choices: tuple[str, ...]) -> str:
    if text.lower() not in choices:
        raise Failure(f"{name} cannot be {text!r}; give it one of {', '.join(choices)}")
    return text.lower()


def server_list(name: str, text: str) -> list[Server]:
    servers: list[Server] = []
    for word in text.replace(",", " ").split():
        parts = SERVER.fullmatch(word)
        first = int(parts["first"] or 11211) if parts else 0
        last = int(parts["last"] or first) if parts else 0
        if not parts or word.isdigit() or not 1 <= first <= last <= 65535:
            raise Failure(f"{name} cannot have {word!r}; write HOST:PORT or HOST:FIRST-LAST")
        if parts["name"] and first != last:
            raise Failure(f"{name} cannot have {word!r}; give each server its own name")
        host = parts["ipv6"] or parts["host"]
        servers += (Server(Address(host, port), parts["name"] or "")
                    for port in range(first, last + 1))
    return servers


def listen_address(text: str) -> Address:
    parts = SERVER.fullmatch(text)
    if not parts or not parts["first"] or parts["last"] or parts["name"]:
        raise Failure(f"LISTEN cannot be {text!r}; give it one address and port, such as "
                      "127.0.0.1:11210")
    return server_list("LISTEN", text)[0].address


def local_instances(path: Path) -> list[Server]:
    """The fatcache@ instances, which are counted as conf/start-instance counts them."""
    pairs = read_pairs(path)
    counts = [whole_number(f"INSTANCES in {path}", word, 1024)
              for word in (pairs.get("INSTANCES") or "1").split()]
    devices = max(len(pairs.get("DEVICES", "").split()), 1)
    total = counts[0] * devices if len(counts) == 1 else sum(counts)
    port = whole_number(f"PORT in {path}", pairs.get("PORT") or "11211", 65536 - total)
    options = pairs.get("OPTIONS", "")  # an address there overrides ADDRESS
    flags = re.findall(r"(?:^|\s)(?:--addr[= ]|--listen[= ]|-[al] ?)(\S+)", options)
    addresses = (flags[-1] if flags else pairs.get("ADDRESS")) or "127.0.0.1"
    host = re.split(r"[,;\s]", addresses)[0].strip("[]")
    return [Server(Address(host, port + number).for_connecting()) for number in range(total)]


def check_lists(settings: Settings) -> None:
    addresses = [server.address for server in settings.servers + settings.old_servers]
    for address, count in Counter(addresses).items():
        if count > 1:
            raise Failure(f"{address} is among the servers twice; name each once, as new or as old")
    if settings.listen.for_connecting() in addresses:
        raise Failure(f"LISTEN is {settings.listen}, which is one of the servers; change its port")
    if len(addresses) * settings.threads * settings.connections > MOST_CONNECTIONS // 2:
        raise Failure(f"{len(addresses)} servers, times THREADS and CONNECTIONS, need over "
                      f"{MOST_CONNECTIONS // 2} connections; lower CONNECTIONS")
    named = settings.servers + (settings.old_servers if settings.old_hash != "twemproxy" else [])
    if any(server.name for server in named):
        raise Failure("only OLD_SERVERS with OLD_HASH=twemproxy can have names; remove each =NAME")


def load(path: Path) -> Settings:
    given = read_pairs(path)
    for name in sorted(given.keys() - DEFAULTS.keys()):
        raise Failure(f"{path} has {name}, which is not one of {', '.join(DEFAULTS)}")
    pairs = {name: given.get(name) or default for name, default in DEFAULTS.items()}
    old_servers = server_list("OLD_SERVERS", pairs["OLD_SERVERS"])
    if pairs["MOVE"] and not old_servers:
        raise Failure("MOVE is set but OLD_SERVERS is not; set both, or neither")
    old_hash = pairs["OLD_HASH"] or ("" if len(old_servers) > 1 else "jump")
    try:
        options = shlex.split(pairs["OPTIONS"])
    except ValueError:
        raise Failure("OPTIONS has a quote that is not closed; close it") from None
    settings = Settings(
        listen=listen_address(pairs["LISTEN"]),
        servers=server_list("SERVERS", pairs["SERVERS"])
        or local_instances(path.with_name("fatcache")),
        old_servers=old_servers,
        old_hash=one_of("OLD_HASH", old_hash, HASHES),
        stage=one_of("MOVE", pairs["MOVE"], STAGES) if old_servers else "",
        threads=whole_number("THREADS", pairs["THREADS"], 64),
        connections=whole_number("CONNECTIONS", pairs["CONNECTIONS"], 256),
        timeout=seconds("TIMEOUT", pairs["TIMEOUT"]),
        memcached=pairs["MEMCACHED"],
        options=options,
    )
    check_lists(settings)
    return settings
