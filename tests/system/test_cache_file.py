"""The size of a cache file, and warnings about the flags that name it."""

import resource
import subprocess

from harness import BINARY, MB, free_port


def test_a_larger_size_grows_our_file_and_a_smaller_one_does_not_shrink_it(start):
    server = start()
    server.stop()
    for asked in ("96M", "32M"):
        server = start(f"--device-size={asked}", device=server.device)
        assert server.stats("settings")["device_size"] == 96 * MB
        server.stop()
    assert "keeps its 96 MB" in server.output()
    assert server.device.stat().st_blocks * 512 >= 32 * MB


def test_a_file_does_not_grow_under_a_running_instance(start):
    first = start("-s", "0/2")
    second = start("-s", "1/2", "--device-size=96M", device=first.device)
    assert first.device.stat().st_size == 64 * MB and "another instance" in second.output()


def test_a_file_does_not_grow_where_that_would_move_saved_shares(start):
    server = start("-s", "0/2", "--warm-restart")
    server.fill("k", 10, 10)
    server.stop()
    server = start("-s", "0/2", "--warm-restart", "--device-size=96M", device=server.device)
    assert server.count("k", 10, 10) == 10 and "move the shares" in server.output()


def test_a_file_that_cannot_grow_keeps_its_size_and_its_cache(start):
    server = start("--warm-restart")
    server.fill("k", 10, 10)
    server.stop()
    command = [BINARY, "-a", "127.0.0.1", "-p", str(free_port()), "-D", server.device,
               "--warm-restart", "--device-size=96M"]
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=30,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (80 * MB, 80 * MB)))
    assert done.returncode == 1 and "96 MB: File too large" in done.stderr
    assert start("--warm-restart", device=server.device).count("k", 10, 10) == 10


def test_a_device_that_a_later_one_overrides_gets_a_warning(start, make_device):
    server = start("-D", make_device(64, "later"))
    assert f"warning: the device {server.device} is overridden" in server.output()
    same = make_device(64, "same")
    assert "overridden" not in start("-D", same, device=same).output()


def test_a_write_rate_in_bare_bytes_gets_a_warning(start):
    assert "for megabytes, write 1023M" in start("--max-write-rate=1023").output()
    assert "means bytes" not in start("--max-write-rate=1K").output()
