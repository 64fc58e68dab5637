"""The size of a cache file, and warnings about the flags that name it."""

import resource
import shutil
import subprocess

import pytest

from harness import BINARY, MB, free_port, refusal, run
from machine import attempt, needs_root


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


@needs_root
@pytest.mark.parametrize("kind", ["ext4", "xfs", "ext2"])
def test_under_memcacheds_name_a_file_takes_what_fits(machine, memcached, kind):
    place = machine.filesystem(kind)
    free_mb = shutil.disk_usage(place).free / MB
    flags = ("-o", f"ext_path={place}/file:1G", "-e", place / "memory")
    server = memcached(*flags)
    size = server.stats("settings")["device_size"]
    assert 0.97 * free_mb < size / MB < free_mb
    assert f"warning: {place}/file gets {size // MB} MB in place of 1024 MB" in server.output()
    server.fill("k", 100, 100)
    server.stop()
    server = memcached(*flags)
    assert server.stats("settings")["device_size"] == size and server.count("k", 100, 100) == 100


@needs_root
def test_a_size_that_cannot_fit_is_refused_before_any_space_is_taken(machine, folder):
    place = machine.filesystem("ext4")
    attempt("strace", "-o", "/dev/null", "true")
    done = subprocess.run(
        ["strace", "-o", folder / "calls", "-e", "trace=fallocate,fstatfs", BINARY,
         "-a", "127.0.0.1", "-p", str(free_port()), "-D", place / "file", "--device-size=1G"],
        capture_output=True, text=True, timeout=30)
    assert "1024 MB, as its filesystem has room for" in done.stderr
    calls = (folder / "calls").read_text()
    assert "fstatfs" in calls and "fallocate" not in calls and not (place / "file").exists()


@needs_root
def test_where_there_is_no_fallocate_the_file_is_not_written_at_the_start(machine, start, engine):
    server = start(engine, "--device-size=256M", device=machine.filesystem("ext2") / "file")
    status = server.device.stat()
    assert status.st_size == 256 * MB and status.st_blocks * 512 < 2 * MB
    assert "cannot preallocate" in server.output()
    server.fill("k", 8000, 1000)
    assert server.count("k", 8000, 1000) == 8000


@pytest.mark.parametrize("size", [(), ("--device-size=64M",)])
def test_a_partition_that_has_vanished_is_not_taken_for_a_file_to_create(folder, size):
    (folder / "link").symlink_to("/dev/fatcache-test-missing")
    for path in ("/dev/fatcache-test-missing", "/dev/disk/by-id/fatcache-test-missing",
                 folder / "link", folder / "unmounted/file"):
        words = refusal("-D", path, *size)
        assert "does not exist" in words and "drive" in words and "--device-size" not in words


@needs_root
def test_a_block_device_that_is_empty_or_small_gets_no_advice_about_files(machine, make_device):
    image = make_device(2)
    disk = machine.attach(image)
    assert "use a larger partition or a smaller -I" in refusal("-D", disk)
    image.write_bytes(b"")
    run("losetup", "--set-capacity", disk)
    assert "has a size of zero; check that the drive is attached" in refusal("-D", disk)


def test_a_device_that_a_later_one_overrides_gets_a_warning(start, make_device):
    server = start("-D", make_device(64, "later"))
    assert f"warning: the device {server.device} is overridden" in server.output()
    same = make_device(64, "same")
    assert "overridden" not in start("-D", same, device=same).output()


def test_a_write_rate_in_bare_bytes_gets_a_warning(start):
    assert "for megabytes, write 1023M" in start("--max-write-rate=1023").output()
    assert "means bytes" not in start("--max-write-rate=1K").output()
