"""Turns the settings into the Lua table that main.lua loads."""

import hashlib
import struct
from pathlib import Path

from copier import PLACEHOLDER_SECONDS
from settings import Server, Settings


def lua(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name} = {lua(item)}" for name, item in value.items()) + "}"
    if isinstance(value, (list, tuple)):
        return "{" + ", ".join(map(lua, value)) + "}"
    if isinstance(value, str):
        return '"' + "".join(chr(byte) if 32 <= byte < 127 and byte not in b'"\\'
                             else f"\\{byte:03}" for byte in value.encode()) + '"'
    return str(value)


def single_precision(number: float) -> float:
    return float(struct.unpack("f", struct.pack("f", number))[0])


def twemproxy_ring(servers: list[Server]) -> list[tuple[int, int]]:
    """The points of twemproxy's ketama for equal weights, each with its server's number."""
    # twemproxy works out 40 digests a server in floats, which for some counts of servers gives 39.
    share = single_precision(single_precision(1 / len(servers)) * 160) / 4
    digests = int(single_precision(share * len(servers)))
    ring: list[tuple[int, int]] = []
    for number, server in enumerate(servers, 1):
        name = server.name or str(server.address).removesuffix(":11211")
        for count in range(digests):
            digest = hashlib.md5(f"{name}-{count}".encode(), usedforsecurity=False).digest()
            ring += ((point, number) for point in struct.unpack("<4I", digest))
    return sorted(ring)


def described(servers: list[Server]) -> list[dict[str, str]]:
    addresses = (server.address for server in servers)
    return [{"address": str(each), "host": each.host, "port": str(each.port)} for each in addresses]


def text(settings: Settings, routes: Path, name: str) -> str:
    """`stats proxyfuncs` shows the name for as long as a request uses this configuration."""
    values = {
        "name": name,
        "routes": str(routes),
        "servers": described(settings.servers),
        "connections": settings.connections,
        "timeout": settings.timeout,
    }
    if settings.stage:
        is_twemproxy = settings.old_hash == "twemproxy"
        values |= {
            "stage": settings.stage,
            "old_servers": described(settings.old_servers),
            "old_hash": settings.old_hash,
            "old_ring": twemproxy_ring(settings.old_servers) if is_twemproxy else [],
            "placeholder_ttl": PLACEHOLDER_SECONDS,
        }
    return f"return {lua(values)}\n"
