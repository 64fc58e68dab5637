"""The two tables of docs/protocol.md, which say how often each command reads the device."""

import packets
from harness import ONE_STREAM, wire

TEXT_ONCE = [
    "get {}", "gets {}", "gat 0 {}", "gats 0 {}", "mg {} v", "me {}", "append {} 0 0 1|1",
    "prepend {} 0 0 1|1", "cas {} 0 0 1 7|1", "incr {} 1", "decr {} 1", "ma {}", "ms {} 1 MA|1",
    "ms {} 1 MP|1", "ms {} 1 C7|1", "md {} C7", "md {} I",
]
TEXT_NEVER = [
    "set {} 0 0 1|1", "add {} 0 0 1|1", "replace {} 0 0 1|1", "delete {}", "touch {} 900",
    "ms {} 1|1", "ms {} 1 ME|1", "ms {} 1 MR|1", "ms {} 1 I c s T900|1", "md {}", "md {} x",
    "md {} I x", "mn", "version", "verbosity 0", "quit", "stats", "stats settings", "stats slabs",
    "stats items", "flush_all",
]

STORE = dict(value=b"1", flags=0, exptime=0)
COUNT = dict(amount=1, initial=0, exptime=0)
CHANGES = [("set setq add addq replace replaceq", STORE), ("delete deleteq", {})]
BINARY_ONCE = [
    ("get getq getk getkq", {}), ("gat gatq gatk gatkq touch", dict(exptime=0)),
    ("append appendq prepend prependq", dict(value=b"1")), ("incr incrq decr decrq", COUNT),
    *((names, dict(fields, cas=7)) for names, fields in CHANGES),
]
BINARY_NEVER = [
    *CHANGES, ("verbosity", dict(key=b"", level=0)),
    ("noop version stat quit quitq flushq flush", dict(key=b"")),
]


def reads_of(start, requests):
    """Each request is made on an item of its own, which is on the device and has cas value 7."""
    server = start(ONE_STREAM)
    server.ask("".join(f"ms k{n} 1 E7|5|" for n in range(len(requests))))
    server.drain()
    reads = []
    for request in requests:
        assert server.ask("stats reset|") == "RESET|"
        reply = server.talk(request)
        assert b"ERROR" not in reply and b"Invalid" not in reply and b"Unknown" not in reply
        reads.append(server.stats()["device_reads"])
    return reads


def test_each_text_command_reads_once_or_never(start):
    commands = TEXT_ONCE + TEXT_NEVER
    reads = reads_of(start, [wire(text.format(f"k{n}") + "|") for n, text in enumerate(commands)])
    assert dict(zip(commands, reads)) == {text: int(text in TEXT_ONCE) for text in commands}


def test_each_binary_command_reads_once_or_never(start):
    cases = [(name, fields, count) for count, rows in ((1, BINARY_ONCE), (0, BINARY_NEVER))
             for names, fields in rows for name in names.split()]
    reads = reads_of(start, [packets.request(name, **{"key": b"k%d" % n, **fields})
                             for n, (name, fields, _) in enumerate(cases)])
    assert [case for case, found in zip(cases, reads) if found != case[2]] == []
