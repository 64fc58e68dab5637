"""Reads and plays the conversations in tests/transcripts.

    # title        begins a conversation
    > text         is sent, with CRLF; {250 k} is 250 k's, and \\xNN a byte
    < text         must come back; {name} takes a number, which later lines can use; one
                   that ends in \\x0a has no CRLF
    >> set key=a   is sent as a binary packet, with the fields that packets.py knows
    << set exists  must come back: that status or ok, and no other field than those given;
                   cas={name} takes a number that is not zero
    . closed       the server must close the connection
    ! drain        pushes everything to the device, when that is being tested
    = stat 1       a counter has risen by this much since the last "!"
"""

import contextlib
import re
import socket

import packets
from harness import ROOT, read_all


def load(pattern="*"):
    conversations = {}
    for path in sorted((ROOT / "tests/transcripts").glob(f"{pattern}.txt")):
        for line in filter(None, path.read_text().splitlines()):
            if line[0] == "#":
                steps = conversations[f"{path.stem}: {line[2:]}"] = []
            else:
                steps.append(line.partition(" ")[::2])
    return conversations


def expand(text, numbers):
    text = re.sub(r"\{(\d+) (.)\}", lambda match: match[2] * int(match[1]), text)
    text = re.sub(r"\{(\w+)\}", lambda match: numbers.get(match[1], match[0]), text)
    return re.sub(r"\\x(..)", lambda match: chr(int(match[1], 16)), text)


def expect(line, text, numbers):
    ending = "" if text.endswith("\n") else "\r\n"
    pattern = re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>\\d+)", re.escape(text + ending))
    match = re.fullmatch(pattern, line)
    assert match, f"got {line[:200]!r}, expected {text[:200]!r}"
    numbers.update(match.groupdict())


def words_and_fields(raw, numbers):
    words = [expand(word, numbers) for word in re.findall(r"(?:\{.*?\}|\S)+", raw)]
    fields = (word.split("=", 1) for word in words if "=" in word)
    return ([word for word in words if "=" not in word],
            {name: value.encode("latin-1") for name, value in fields})


def expect_packet(packet, raw, numbers):
    words, fields = words_and_fields(raw, numbers)
    if unknown := re.fullmatch(rb"\{(\w+)\}", fields.get("cas", b"")):
        fields["cas"] = numbers[unknown[1].decode()] = str(packets.cas_of(packet))
        assert fields["cas"] != "0", raw
    assert packet == packets.response(*words, **fields), raw


def send(sock, request, way):
    piece = 1 if way == "bytewise" and len(request) < 500 else len(request)
    for at in range(0, len(request), piece):
        sock.sendall(request[at:at + piece])


def play(server, steps, way):
    """The way is memory, bytewise, device, or peer for a server that is not fatcache."""
    numbers = {}
    before = server.stats()
    with server.connect() as sock, sock.makefile("rb") as replies:
        for kind, raw in steps:
            text = expand(raw, numbers)
            if kind == ">":
                send(sock, (text + "\r\n").encode("latin-1"), way)
            elif kind == ">>":
                words, fields = words_and_fields(raw, numbers)
                # A bad header is closed on before the rest of its packet is sent.
                with contextlib.suppress(BrokenPipeError, ConnectionResetError):
                    send(sock, packets.request(*words, **fields), way)
            elif kind == "<<":
                expect_packet(packets.read(replies), raw, numbers)
            elif kind == ".":
                with contextlib.suppress(ConnectionResetError):
                    assert replies.read() == b""
                return
            elif kind == "<":
                expect(replies.readline().decode("latin-1"), text, numbers)
            elif kind == "!":
                if way == "device":
                    server.drain()
                before = server.stats()
            elif kind == "=" and (way == "device" or not text.startswith("device_")):
                name, count = text.split()
                assert server.stats()[name] - before[name] == int(count), text
        sock.shutdown(socket.SHUT_WR)
        sock.setblocking(False)
        buffered = replies.peek()
        sock.settimeout(30)
        assert buffered + read_all(sock) == b""
