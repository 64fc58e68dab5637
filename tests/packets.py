"""The binary protocol's packets, to and from the words that transcripts use for them."""

import struct

HEADER = struct.Struct(">BBHBBHIIQ")
NAMES = """get set add replace delete incr decr quit flush getq noop version getk getkq append
    prepend stat setq addq replaceq deleteq incrq decrq quitq flushq appendq prependq verbosity
    touch gat gatq unassigned sasl_list_mechs sasl_auth sasl_step gatk gatkq""".split()
STATUSES = {
    "ok": (0x00, b""),
    "not_found": (0x01, b"Not found"),
    "exists": (0x02, b"Data exists for key."),
    "too_large": (0x03, b"Too large."),
    "invalid": (0x04, b"Invalid arguments"),
    "not_stored": (0x05, b"Not stored."),
    "not_numeric": (0x06, b"Non-numeric server-side value for incr or decr"),
    "forbidden": (0x20, b"Auth failure."),
    "unknown": (0x81, b"Unknown command"),
}
# The extras, in the order that they are sent in, with their widths.
EXTRAS = {"flags": 4, "amount": 8, "initial": 8, "exptime": 4, "level": 4}


def opcode_of(name):
    return NAMES.index(name) if name in NAMES else int(name, 16)


def packet(magic, name, status=0, key=b"", value=b"", **fields):
    """key_bytes and body_bytes stand in for the true lengths; number is a 64-bit value."""
    numbers = {field: int(number) for field, number in fields.items()}
    extras = b"".join(numbers.pop(field).to_bytes(width, "big")
                      for field, width in EXTRAS.items() if field in numbers)
    if "number" in numbers:
        value = numbers.pop("number").to_bytes(8, "big")
    body = extras + key + value
    header = HEADER.pack(magic, opcode_of(name), numbers.pop("key_bytes", len(key)), len(extras), 0,
                         status, numbers.pop("body_bytes", len(body)), numbers.pop("opaque", 0),
                         numbers.pop("cas", 0))
    assert not numbers, f"no such fields: {numbers}"
    return header + body


def request(name, magic=0x80, **fields):
    return packet(int(magic), name, **fields)


def response(name, status="ok", **fields):
    number, words = STATUSES[status]
    return packet(0x81, name, number, **{"value": words, **fields})


def read(stream):
    """The bytes of the next packet."""
    header = stream.read(HEADER.size)
    assert len(header) == HEADER.size, "the server closed"
    return header + stream.read(HEADER.unpack(header)[6])


def cas_of(packet):
    return HEADER.unpack_from(packet)[8]


def key_and_value_of(packet):
    _, _, key_bytes, extras_bytes, *_ = HEADER.unpack_from(packet)
    body = packet[HEADER.size + extras_bytes:]
    return body[:key_bytes], body[key_bytes:]
