"""The contents of tests/fixtures/format-N.img.xz, which every later release must load.

A release that brings in a new format adds its image, and changes none that is there:

    python3 tests/saved_image.py tests/fixtures/format-2.img.xz
"""

import lzma
import sys
import tempfile
from pathlib import Path

from harness import BINARY, Process, free_port

FLAGS = ("--warm-restart", "-I", "16K", "-m", "1", "-i", "1", "-s", "1/2")
YEAR_2096 = 4_000_000_000
GROUPS = [("small", 3000, 10), ("medium", 400, 900), ("large", 20, 12_000)]


def write(server):
    server.fill("lapped", 2500, 900)  # so that the ring of slabs has wrapped
    server.ask("flush_all|set kept 4294967295 0 2|hi|set deleted 0 0 1|x|set changed 0 0 3|old|")
    server.ask("set touched 0 0 1|x|set stale 0 0 1|x|set expired 0 2 1|x|")
    for group in GROUPS:
        server.fill(*group)
    server.ask(f"delete deleted|set changed 0 0 3|new|touch touched {YEAR_2096}|md stale I|")
    cas = server.ask("mg kept c|")[4:-1]
    server.ask(f"set cas 0 0 {len(cas)}|{cas}|")


def check(server):
    for prefix, count, size in GROUPS:
        assert server.count(prefix, count, size) == count
    assert server.stats()["restored_items"] == sum(group[1] for group in GROUPS) + 5
    assert server.ask("get lapped2499 deleted expired changed|") == "VALUE changed 0 3|new|END|"
    cas = int(server.ask("mg cas v|").split("|")[1])
    assert server.ask("mg kept v f c h|") == f"VA 2 f4294967295 c{cas} h1|hi|"
    assert server.ask("mg stale|") == "HD X W|"
    assert abs(int(server.ask("mg touched t|")[4:-1]) + server.stats()["time"] - YEAR_2096) <= 1
    assert int(server.ask("ms new 1 c|x|")[4:-1]) > cas + 3000


if __name__ == "__main__":
    with tempfile.NamedTemporaryFile() as device:
        port = free_port()
        flags = ["-a", "127.0.0.1", "-p", port, "-D", device.name, "--device-size=6M", *FLAGS]
        daemon = Process([BINARY, *flags], ("127.0.0.1", port))
        write(daemon)
        daemon.stop()
        Path(sys.argv[1]).write_bytes(lzma.compress(Path(device.name).read_bytes()))
