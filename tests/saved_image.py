"""The contents of tests/fixtures/format-N.img.xz, which every later release must load.

A release that brings in a new format adds its image, and changes none that is there:

    python3 tests/saved_image.py tests/fixtures/format-4.img.xz

full-device-1 and full-index-1 were saved in format 1 with FULL_FLAGS, after FULL_LOADS.
"""

import lzma
import sys
import tempfile
from pathlib import Path

from harness import BINARY, Process, free_port, wait_until

FLAGS = ("--warm-restart", "-I", "16K", "-m", "1", "-i", "1", "-s", "1/2")
YEAR_2096 = 4_000_000_000
GROUPS = [("small", 3000, 10), ("medium", 400, 900), ("large", 20, 12_000)]
SPANNING = ("spanning", 5, 50_000)  # from format 2 on
FLUSHED = ("tenant:", 2000, 10)  # from format 4 on; the flush is under way at the save
FULL_FLAGS = ("--warm-restart", "-I", "16K", "-m", "1", "-i", "128K")
FULL_LOADS = {"device": ("k", 6000, 900), "index": ("k", 9420, 10)}


def write(server):
    server.fill("lapped", 2500, 900)  # so that the device has been lapped
    server.ask("flush_all|set kept 4294967295 0 2|hi|set deleted 0 0 1|x|set changed 0 0 3|old|")
    server.ask("set touched 0 0 1|x|set stale 0 0 1|x|set expired 0 2 1|x|")
    for group in (FLUSHED, *GROUPS, SPANNING):
        server.fill(*group)
    server.ask(f"delete deleted|set changed 0 0 3|new|touch touched {YEAR_2096}|md stale I|")
    cas = server.ask("mg kept c|")[4:-1]
    server.ask(f"set cas 0 0 {len(cas)}|{cas}|")
    server.ask("flush_prefix tenant:|set tenant:7 0 0 5|later|")


def check(server, version):
    groups = GROUPS + [SPANNING] * (version >= 2)
    for prefix, count, size in groups:
        assert server.count(prefix, count, size) == count
    flushed = 0
    if version >= 4:
        wait_until(lambda: server.stats()["prefix_flushes"] == 0)
        assert server.ask("get tenant:6 tenant:7|") == "VALUE tenant:7 0 5|later|END|"
        flushed = server.stats()["prefix_flushed_items"]
        assert flushed > 0
    kept = sum(group[1] for group in groups) + 5 + (version >= 4)
    assert server.stats()["restored_items"] == kept + flushed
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
        daemon = Process([BINARY, *flags, "--max-item-size=64K"], ("127.0.0.1", port))
        write(daemon)
        daemon.stop()
        Path(sys.argv[1]).write_bytes(lzma.compress(Path(device.name).read_bytes()))
