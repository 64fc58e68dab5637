"""Connections to the proxy and to the servers behind it."""

import socket
from dataclasses import dataclass

PATIENCE_SECONDS = 30


class Failure(Exception):
    """The command cannot go on. The message names the cause and the fix."""


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def for_connecting(self) -> "Address":
        """Where this machine reaches a server that listens on this address."""
        return Address({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host), self.port)


def as_text(line: bytes) -> str:
    """Safe for a terminal, whatever a key holds."""
    return "".join(chr(byte) if 32 <= byte < 127 else f"\\x{byte:02x}" for byte in line)


class Connection:
    """Every error of the network is a Failure that names the address."""

    def __init__(self, address: Address, timeout: float | None = PATIENCE_SECONDS) -> None:
        self.address = address.for_connecting()
        try:
            self.socket = socket.create_connection((self.address.host, self.address.port), timeout)
        except OSError as why:
            raise Failure(f"cannot connect to {self.address}: {why.strerror or why}") from None
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *_: object) -> None:
        self.replies.close()
        self.socket.close()

    def _lost(self, why: object) -> Failure:
        return Failure(f"lost the connection to {self.address}: {why}")

    def send(self, requests: bytes) -> None:
        try:
            self.socket.sendall(requests)
        except OSError as why:
            raise self._lost(why) from None

    def line(self) -> bytes:
        try:
            line = self.replies.readline()
        except OSError as why:
            raise self._lost(why) from None
        if not line.endswith(b"\n"):
            raise self._lost("it was closed")
        return line[:-1].removesuffix(b"\r")

    def value(self, length: int) -> bytes:
        try:
            value = self.replies.read(length + 2)
        except OSError as why:
            raise self._lost(why) from None
        if len(value) < length + 2:
            raise self._lost("it was closed")
        return value[:length]

    def ask(self, request: str) -> bytes:
        self.send(request.encode() + b"\r\n")
        return self.line()


def stats(address: Address, group: str = "") -> dict[str, str]:
    found = {}
    with Connection(address) as connection:
        line = connection.ask(f"stats {group}".strip())
        while line.startswith(b"STAT "):
            name, _, value = as_text(line[5:]).partition(" ")
            found[name] = value
            line = connection.line()
    if line != b"END":
        raise Failure(f"{address} answers `stats {group}` with {as_text(line)}")
    return found
