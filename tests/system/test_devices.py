"""Disks, filesystems and kernels that differ from the usual ones."""

import contextlib
import os
import re
import resource
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from harness import BINARY, MB, SANITIZED, SMALL, free_port, run, wait_until
from machine import attempt, needs_root

# This user and the next two have no other task, even in another run of the tests, so that a limit
# on their tasks is exact.
LONE_USER = 1_234_568 + 3 * os.getpid()


@pytest.fixture
def start_without(spawn):
    """Starts fatcache on a kernel that answers one system call with an error."""

    def start(call, error, device, *flags):
        attempt("strace", "-o", "/dev/null", "true")
        port = free_port()
        tracer = ["strace", "-D", "-f", "--seccomp-bpf", "-o", "/dev/null", "-e", f"trace={call}"]
        command = [*tracer, "-e", f"inject={call}:error={error}", BINARY, "-a", "127.0.0.1"]
        command += ["-p", port, "-D", device, "--device-size=64M", *SMALL, *flags]
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}  # that needs ptrace itself
        return spawn(command, ("127.0.0.1", port), env=environment)

    return start


def keeps_items(server, prefix="k", count=10_000):
    server.fill(prefix, count, 1000)
    found, stats = server.count(prefix, count, 1000), server.stats()
    return found == count and stats["hits_device"] > 0 and stats["device_write_errors"] == 0


def cached_bytes(path):
    return int(attempt("fincore", "--bytes", "--noheadings", "--output", "RES", path))


def children(server):
    pid = server.process.pid
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            if int(path.read_text().rpartition(")")[2].split()[1]) == pid:
                found.append(path.parent)
    return found


def task_limit(count):
    return lambda: resource.setrlimit(resource.RLIMIT_NPROC, (count, count))


@needs_root
@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
@pytest.mark.parametrize("sector", [512, 4096])
def test_the_alignment_is_found_without_statx(machine, start_without, engine, kind, sector):
    file = machine.filesystem(kind, sector=sector) / "cache"
    server = start_without("statx", "ENOSYS", file, engine)
    assert keeps_items(server)
    settings = server.stats("settings")
    assert settings["sector_size"] == (4096 if kind == "btrfs" else sector)
    assert settings["direct_io"] == "yes" and cached_bytes(file) == 0


@needs_root
@pytest.mark.parametrize("missing", ["statx", "acct"], ids=["without statx", "with statx"])
def test_a_filesystem_that_ignores_direct_io_is_reported(machine, start_without, engine, missing):
    file = machine.filesystem("ext4", options="data=journal") / "cache"
    server = start_without(missing, "ENOSYS", file, engine)
    assert keeps_items(server)
    assert server.stats("settings")["direct_io"] == "no" and "O_DIRECT" in server.output()


@needs_root
def test_a_file_in_memory_is_not_called_direct(machine, start, engine, folder):
    attempt("mount", "-t", "tmpfs", "tmpfs", folder)
    machine.callback(run, "umount", "--lazy", folder)
    server = start(engine, "--device-size=64M", device=folder / "cache")
    assert keeps_items(server) and server.stats("settings")["direct_io"] == "no"


@needs_root
@pytest.mark.parametrize("compresses", [False, True])
def test_a_file_on_a_full_btrfs_is_overwritten_in_place(machine, start, engine, compresses):
    place = machine.filesystem("btrfs", size_mb=160)
    if compresses:
        attempt("chattr", "+c", place)
    server = start(engine, "--device-size=32M", device=place / "cache")
    with contextlib.suppress(OSError), open(place / "rest", "wb", buffering=0) as rest:
        while True:
            os.posix_fallocate(rest.fileno(), rest.seek(0, os.SEEK_END), MB)
    for lap in range(4):
        server.fill(f"{lap}-", 1000, 30_000)
        run("sync", "--file-system", place)
    assert keeps_items(server) and "copy-on-write" not in server.output()


@needs_root
def test_an_existing_copy_on_write_file_gets_a_warning(machine, start):
    file = machine.filesystem("btrfs") / "cache"
    run("fallocate", "--length", "32M", file)
    assert "is copy-on-write" in start(device=file).output()


def outlasts(server, freeze):
    """Stalls writers and readers, many more than a request queue holds, and then lets them end."""
    assert keeps_items(server, "old", 20_000)
    with ThreadPoolExecutor(9) as pool:
        with freeze:
            before = server.stats()
            writer = pool.submit(server.fill, "new", 10_000, 1000)
            wait_until(lambda: server.stats()["writer_waits"] > before["writer_waits"])
            keys = [b" ".join(b"old%d" % (n * 97 + i) for n in range(60)) for i in range(8)]
            readers = [pool.submit(server.talk, b"get %s\r\n" % some) for some in keys]
            wait_until(
                lambda: server.stats()["curr_connections"] == 2 + sum(r.running() for r in readers)
            )
            for _ in range(50):
                assert server.ask("mg absent v|mn|") == "EN|MN|"
        writer.result()
        assert [reader.result().count(b"VALUE ") for reader in readers] == [60] * 8
    assert server.count("new", 10_000, 1000) == 10_000
    assert server.stats()["device_write_errors"] == server.stats()["device_read_errors"] == 0


@needs_root
@pytest.mark.parametrize("kind", ["ext4", "xfs", "btrfs"])
def test_a_frozen_filesystem_holds_up_only_those_who_need_it(machine, start, engine, kind):
    place = machine.filesystem(kind)
    outlasts(start(engine, "--device-size=64M", device=place / "cache"), machine.frozen(place))


@needs_root
@pytest.mark.parametrize("kind", [None, "ext4", "xfs", "btrfs"])
def test_a_hung_disk_holds_up_only_those_who_need_it(machine, start, engine, kind):
    place = machine.filesystem("ext4", size_mb=600)
    disk = machine.disk(place, 320)
    device = machine.filesystem(kind, disk) / "cache" if kind else disk
    outlasts(start(engine, "--device-size=64M", device=device), machine.frozen(place))


@needs_root
def test_with_a_timeout_a_hung_disk_holds_up_no_one(machine, start, engine):
    place = machine.filesystem("ext4", size_mb=600)
    server = start(engine, "--request-timeout=500", device=machine.disk(place, 320))

    def reaches_the_device():
        """A disk that is only slow may already make the timeout drop the item."""
        assert server.ask("stats reset|set n 0 0 1|5|") == "RESET|STORED|"
        server.drain()
        return server.stats()["timeout_dropped_items"] == 0

    wait_until(reaches_the_device, 120)
    with machine.frozen(place):
        server.fill("new", 10_000, 1000)
        assert server.ask("get n|incr n 1|") == "END|SERVER_ERROR timed out reading the device|"
        stats = server.stats()
    assert stats["get_timeouts"] == stats["command_timeouts"] == stats["device_overloaded"] == 1
    assert stats["timeout_dropped_items"] > 0 and "is overloaded" in server.output()
    wait_until(lambda: server.ask("get n|") == "VALUE n 0 1|5|END|")
    wait_until(lambda: "overload has ended" in server.output())


@needs_root
@pytest.mark.skipif(SANITIZED, reason="the leak checker needs a task of its own")
def test_a_limit_of_one_task_falls_back_to_aio(machine, start):
    place = machine.filesystem("xfs", size_mb=400)
    flags, disk = ("-u", LONE_USER, "--device-size=64M"), machine.disk(place, 64)
    one_task = task_limit(1)
    strict = start("--io-engine=uring", *flags, device=disk, preexec_fn=one_task, waits=False)
    assert strict.process.wait(30) == 1 and "use --io-engine=aio" in strict.output()
    server = start(*flags, device=place / "cache", preexec_fn=one_task)
    assert keeps_items(server) and server.stats("settings")["io_engine"] == "aio"
    assert "cannot start the AIO helper process" in server.output()
    server.stop()
    outlasts(start(*flags, device=disk, preexec_fn=one_task), machine.frozen(place))


@needs_root
@pytest.mark.parametrize("kind", ["xfs", "btrfs"])
def test_two_tasks_are_enough_for_either_engine(machine, start, engine, kind):
    place = machine.filesystem(kind)
    flags = (engine, "-u", LONE_USER + 2, "--device-size=64M")
    server = start(*flags, device=place / "cache", preexec_fn=task_limit(2))
    outlasts(server, machine.frozen(place))
    server.process.terminate()  # so that its helper is reaped, and counts against no later test
    server.process.wait(60)


@needs_root
def test_a_limit_on_tasks_that_is_lowered_later_does_no_harm(machine, start, engine):
    file = machine.filesystem("xfs") / "cache"
    server = start(engine, "-u", LONE_USER, "--device-size=64M", device=file)
    assert server.ask("mn|") == "MN|"
    run("prlimit", "--pid", server.process.pid, "--nproc=1:1", user=LONE_USER, group=LONE_USER)
    assert keeps_items(server)
    server.kill()


def test_a_ring_that_cannot_be_entered_falls_back_to_aio(start_without, folder):
    server = start_without("io_uring_enter", "EPERM", folder / "cache")
    assert keeps_items(server) and server.stats("settings")["io_engine"] == "aio"


@pytest.mark.parametrize("error", ["EAGAIN", "EINTR"])
def test_submissions_that_are_put_off_lose_nothing(start_without, folder, error):
    server = start_without("io_submit", f"{error}:when=1+2", folder / "cache", "--io-engine=aio")
    assert keeps_items(server) and server.stats()["device_read_errors"] == 0


@needs_root
def test_aio_gets_past_the_page_cache_of_a_block_device(machine, start, folder):
    disk = machine.disk(folder, 64)
    with open(disk, "rb") as reader:
        reader.read()
        assert keeps_items(start("--io-engine=aio", device=disk))


@needs_root
def test_slabs_larger_than_the_request_queue(machine, start, engine, folder):
    disk = machine.disk(folder, 400)
    server = start(engine, "-I", "64M", "-z", "1M", device=disk)
    server.fill("k", 450, 1_000_000)
    assert server.count("k", 450, 1_000_000) > 300 and server.stats()["hits_device"] > 0
    assert server.stats()["device_write_errors"] == server.stats()["checksum_errors"] == 0


@pytest.mark.parametrize("beyond", [8192, 100], ids=["aligned", "within a sector"])
def test_a_write_across_the_size_limit_says_so(start, engine, beyond):
    server = start(engine)
    limit = (MB + beyond, resource.RLIM_INFINITY)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limit)
    server.fill("k", 10_000, 1000)
    wait_until(lambda: "File too large" in server.output())
    assert "Input/output error" not in server.output() and "Invalid" not in server.output()


def test_a_size_limit_that_is_lifted_for_the_daemon_alone_is_lifted(start):
    server = start("--io-engine=aio")
    (helper,) = children(server)
    resource.prlimit(int(helper.name), resource.RLIMIT_FSIZE, (2 * MB, 2 * MB))
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (64 * MB, 64 * MB))
    assert keeps_items(server)


@needs_root
@pytest.mark.parametrize("kind", ["ext4", "xfs"])
def test_a_write_that_runs_out_of_space_says_so(machine, start, engine, kind):
    place = machine.filesystem(kind)
    run("truncate", "--size", "64M", place / "cache")
    run("fallocate", "--length", (os.statvfs(place).f_bavail - 2500) * 4096, place / "rest")
    server = start(engine, "-I", 1, "-z", 1100, device=place / "cache")
    server.fill("k", 50_000, 1000)
    wait_until(lambda: "No space left" in server.output())
    assert "Input/output error" not in server.output()


def test_the_aio_helper_holds_only_the_device_and_ends_with_the_daemon(start):
    server = start("--io-engine=aio", "--warm-restart=always")
    assert keeps_items(server) and server.status("Threads") == ["1"]
    (helper,) = children(server)
    assert "SYSV" not in (helper / "maps").read_text()
    held = [os.readlink(fd) for fd in helper.glob("fd/*")]
    assert sorted(name.partition(":")[0] for name in held) == sorted(
        [str(server.device), "socket", "anon_inode", "anon_inode"]
    )
    server.stop()
    assert not helper.exists()


def test_the_aio_helpers_buffer_has_at_most_4_mb(start):
    server = start("--io-engine=aio")
    assert keeps_items(server)
    (helper,) = children(server)
    assert 0 < int(re.search(r"RssShmem:\s*(\d+) kB", (helper / "status").read_text())[1]) <= 4096


@needs_root
def test_the_aio_helper_is_not_roots_and_dies_with_a_killed_daemon(start):
    server = start("--io-engine=aio", "-u", LONE_USER + 1)
    (helper,) = children(server)
    assert "Uid:" + f"\t{LONE_USER + 1}" * 4 in (helper / "status").read_text()
    os.kill(int(helper.name), signal.SIGSTOP)  # so that it cannot leave of its own accord
    server.kill()
    wait_until(lambda: not list(helper.glob("fd/*")))


def test_a_dead_aio_helper_keeps_its_pid_though_sigchld_was_ignored(start):
    """The stop sends a kill to that pid, which must not be another process's by then."""
    server = start(
        "--io-engine=aio", preexec_fn=lambda: signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    )
    (helper,) = children(server)
    os.kill(int(helper.name), signal.SIGKILL)
    wait_until(lambda: not helper.exists() or "zombie" in (helper / "status").read_text())
    assert keeps_items(server) and children(server) == [helper]


def test_the_aio_helpers_death_loses_nothing(start):
    server = start("--io-engine=aio")
    helper = int(children(server)[0].name)
    os.kill(helper, signal.SIGSTOP)
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(server.fill, "k", 10_000, 1000)
        wait_until(lambda: server.stats()["writer_waits"])
        os.kill(helper, signal.SIGKILL)
        writer.result()
    assert server.count("k", 10_000, 1000) == 10_000 and "has died" in server.output()


def is_healthy(server):
    return server.stats()["healthy"]


@needs_root
def test_health_follows_a_drive_that_dies_and_returns_with_no_traffic(machine, start, engine,
                                                                      make_device):
    image = make_device(64)
    disk = machine.attach(image)
    server = start(engine, device=disk)
    server.fill("k", 10_000, 1000)
    wait_until(lambda: not server.stats()["device_queue"])
    os.truncate(image, 0)
    run("losetup", "--set-capacity", disk)
    assert server.ask("get k0|") == "END|"
    wait_until(lambda: not is_healthy(server))
    assert server.stats()["device_read_errors"] == 1
    os.truncate(image, 64 * MB)
    run("losetup", "--set-capacity", disk)
    wait_until(lambda: is_healthy(server))


def test_a_probe_finds_that_writes_work_again_and_damages_no_item(start, engine):
    server = start(engine)
    server.fill("k", 10_000, 1000)
    server.drain()
    wait_until(lambda: not server.stats()["device_queue"])
    limits = resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (MB, limits[1]))
    server.fill("lost", 5000, 1000)
    wait_until(lambda: server.stats()["device_probes"])
    kept = server.count("k", 10_000, 1000)
    assert kept > 9000 and not is_healthy(server)
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, limits)
    wait_until(lambda: is_healthy(server))
    assert server.count("k", 10_000, 1000) == kept and server.stats()["checksum_errors"] == 0
