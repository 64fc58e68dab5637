"""Flags, signals, and the slips that an operator can make."""

import os
import pwd
import signal
import socket
import subprocess
from pathlib import Path

import pytest

from harness import BINARY, MB, SMALL, Endpoint, free_port, refusal, run, wait_until
from machine import Machine, needs_root


@pytest.fixture
def attach(folder):
    with Machine(folder) as machine:
        yield machine.attach


def test_information_flags():
    assert run(BINARY, "-?") == run(BINARY, "--help")
    assert run(BINARY, "-V").startswith("fatcache 1.")
    assert "smallest chunk  104 bytes" in run(BINARY, "-S", "-n", 100)


def test_each_refusal_names_the_cause_and_the_fix(start, folder, make_device):
    assert "see fatcache --help" in refusal("--nope")
    assert "pass --device-size" in refusal("-D", folder / "missing")
    assert "is too small" in refusal("-D", make_device(2))
    assert "is too small" in refusal("-D", folder / "new", "--device-size=2M")
    assert not (folder / "new").exists()
    assert "neither a block device nor a regular file" in refusal("-D", folder)
    assert "lower -z or raise -I" in refusal("-z", "2M")
    assert "Address already in use" in refusal("-D", make_device(8), "-p", start().port)
    assert "no user" in refusal("-D", make_device(8), "-u", "no-such-user")


@pytest.mark.parametrize("flag", ["-o", "-P"])
def test_the_log_and_the_pid_file_spare_the_device_and_the_logins(folder, make_device, flag):
    device, auth, new = make_device(8), folder / "auth", folder / "new"
    auth.write_text("ann:hunter2\n")
    (folder / "link").symlink_to(device)
    for path in (device, folder / "link", auth):
        assert f"give {flag} a file of its own" in refusal("-D", device, "-Y", auth, flag, path)
    assert "a file of its own" in refusal("-D", new, "--device-size=8M", flag, new)
    assert device.read_bytes() == bytes(8 * MB) and auth.read_text() == "ann:hunter2\n"


def test_only_a_pid_file_is_replaced_by_one(start, folder, make_device):
    os.mkfifo(folder / "fifo")
    (folder / "notes").write_text("precious\n" * 10)
    for name in ("fifo", "notes"):
        assert "is not a pid file" in refusal("-D", make_device(8), "-P", folder / name)
    assert (folder / "fifo").exists() and (folder / "notes").read_text() == "precious\n" * 10
    (folder / "pid").write_text("4194304999\n")
    server = start("-P", folder / "pid")
    assert int((folder / "pid").read_text()) == server.stats()["pid"]


@needs_root
def test_the_log_is_never_a_block_device(attach, make_device):
    assert "would damage" in refusal("-D", make_device(8), "-o", attach(make_device(8)))


def test_a_missing_file_is_made_private_and_preallocated(start, folder):
    server = start("--device-size=8M", "-e", 30, "-m", 1, device=folder / "new")
    status = server.device.stat()
    assert (status.st_mode & 0o777, status.st_size) == (0o600, 8 * MB)
    assert status.st_blocks * 512 >= 8 * MB
    assert server.stats()["index_capacity"] == 150_732
    for words in ("index holds 150732 keys: below a mean item size of", "-e asks", "-m is raised"):
        assert words in server.output()


def test_with_no_device_it_uses_an_unlinked_file(spawn, folder):
    port = free_port()
    command = [BINARY, "-a", "localhost", "-p", port, "--device-size=16M", *SMALL]
    server = spawn(command, ("localhost", port), env={**os.environ, "TMPDIR": str(folder)})
    server.fill("k", 8000, 1000)
    assert server.count("k", 8000, 1000) == 8000
    assert "unlinked" in server.output() and not list(folder.iterdir())


def test_a_memcached_command_line_is_served_and_shown(start, folder):
    extended = f"--extended=modern,track_sizes,idle_timeout=60,ext_path={folder}/ext:32M"
    server = start("-m 4 ", "-l", "127.0.0.1", "-t 4", "-U 0", "--conn-limit=99", extended)
    server.fill("k", 8000, 1000)
    assert server.count("k", 8000, 1000) == 8000
    expected = dict(maxconns=99, idle_timeout=60, max_slab_memory=4 * MB, device_size=32 * MB)
    assert expected.items() <= server.stats("settings").items()
    assert "-t has no effect" in server.output() and "-s I/N" in server.output()


def test_large_slabs_that_raise_the_memory_point_to_the_item_size(start, make_device):
    server = start("-I 2m", "-f", 4, device=make_device(256))
    assert server.ask("mn|") == "MN|"
    assert "-m is raised" in server.output() and "--max-item-size" in server.output()


@needs_root
def test_a_user_number_needs_no_account(start):
    server = start("-u", 1_234_567)
    assert set(server.status("Uid")) == set(server.status("Gid")) == {"1234567"}
    server.kill()


def test_daemonize_with_relative_paths_and_signals(folder):
    port = free_port()
    flags = ["-d", "-a", "127.0.0.1", "-p", port, "-D", "cache", "--device-size=8M", *SMALL]
    run(BINARY, *flags, "-o", "log", "-P", "pid", cwd=folder)
    pid, server = int((folder / "pid").read_text()), Endpoint(("127.0.0.1", port))
    try:
        assert server.ask("mn|") == "MN|"
        assert "in use by another fatcache" in refusal("-d", "-D", folder / "cache")
        (folder / "log").rename(folder / "old")
        for number in (signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGTTIN):
            os.kill(pid, number)
        wait_until(lambda: server.stats("settings")["verbosity"] == 7)
        os.kill(pid, signal.SIGTTOU)
        wait_until(lambda: "level is now 6" in (folder / "log").read_text())
    finally:
        os.kill(pid, signal.SIGINT)
    wait_until(lambda: not (folder / "pid").exists())


def test_a_unix_socket_replaces_tcp_and_survives_a_kill_and_a_second_start(start, folder):
    path = folder / "socket"
    start("--unix-socket", path, address=path).kill()
    server = start("--unix-socket", path, address=path)
    assert "in use" in refusal("--unix-socket", path, "-D", server.device)
    assert server.ask("mn|") == "MN|"
    assert not Endpoint(("127.0.0.1", server.port)).is_serving()
    server.stop()
    assert not path.exists()


def test_systemd_is_told_of_readiness(start, folder):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(folder / "notify"))
        manager.settimeout(30)
        server = start(env={**os.environ, "NOTIFY_SOCKET": str(folder / "notify")})
        assert manager.recv(99) == b"READY=1"
        server.stop()
        assert manager.recv(99) == b"STOPPING=1"


@needs_root
def test_privileges_are_dropped(start, engine):
    server = start(engine, "-u", "nobody")
    server.fill("k", 8000, 1000)
    assert server.count("k", 8000, 1000) == 8000
    nobody = pwd.getpwnam("nobody")
    assert set(server.status("Uid")) == {str(nobody.pw_uid)}
    assert set(server.status("Gid")) == {str(nobody.pw_gid)}
    assert set(map(int, server.status("Groups"))) == set(os.getgrouplist("nobody", nobody.pw_gid))
    server.kill()  # a leak checker cannot look into a process that has changed user


@needs_root
def test_a_hangup_keeps_a_log_that_only_root_can_open(start, folder):
    folder.chmod(0o755)
    server = start("-u", "nobody", "-o", "log", cwd=folder)
    for number in (signal.SIGHUP, signal.SIGTTIN):
        os.kill(server.stats()["pid"], number)
    wait_until(lambda: "level is now 7" in (folder / "log").read_text())
    assert "cannot reopen" not in (folder / "log").read_text()
    server.kill()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be"])
def test_login(start, folder, encoding):
    (folder / "auth").write_bytes("\ufeffbob:x\r\n\r\nann:hunter2".encode(encoding))
    server = start("-Y", folder / "auth", "-v", 11)
    assert server.ask("stats|") == "CLIENT_ERROR unauthenticated|"
    assert server.ask("set a 0 0 11|ann hunter2|get \x1bkey|") == "STORED|END|"
    assert "hunter2" not in server.output() and r"get \x1bkey" in server.output()
    (folder / "auth").write_bytes("\ufeffann:hunter2\nbob".encode(encoding))
    assert "line 2" in refusal("-Y", folder / "auth")


@pytest.mark.parametrize("share", ["0/1", "1/2"])
def test_foreign_data_is_refused_and_left_alone(start, make_device, share):
    device = make_device(16)
    start(device=device).stop()
    run("/sbin/mkfs.ext4", "-q", "-F", device)
    before = device.read_bytes()
    assert "pass --force" in refusal("-D", device, "-s", share)
    assert device.read_bytes() == before
    assert start("--force", "-s", share, device=device).ask("mn|") == "MN|"


def test_the_originals_device_is_taken_over(start, make_device):
    device = make_device(16)
    with open(device, "r+b") as file:
        file.write(b"\xef\xbe\xad\xde" + b"slab" * MB)
    assert start(device=device).ask("mn|") == "MN|"


@needs_root
def test_a_mounted_device_is_refused_even_with_force(attach, folder, make_device):
    image = make_device(16)
    run("/sbin/mkfs.ext4", "-q", "-F", image)
    device = attach(image)
    (folder / "mount").mkdir()
    if subprocess.run(["mount", device, folder / "mount"]).returncode:
        pytest.skip("mounting is refused here")
    try:
        assert "is mounted" in refusal("-D", device, "--force")
        assert "is mounted" in refusal("-D", image, "--force")
    finally:
        run("umount", folder / "mount")


@pytest.mark.parametrize("sector", [None, "512", "4096"])
def test_disjoint_shares_start_at_once_and_overlaps_are_refused(
    attach, start, engine, folder, make_device, sector
):
    device = attach(make_device(64), "--sector-size", sector) if sector else folder / "new"
    flags = (engine, "--device-size=64M", "--warm-restart")
    servers = [start("-s", f"{n}/4", *flags, device=device, waits=False) for n in range(4)]
    for n, server in enumerate(servers):
        server.wait_until_up()
        server.fill(f"{n}-", 6000, 1000)
    for n, server in enumerate(servers):
        assert server.count(f"{n}-", 6000, 1000) == 6000
    assert not sector or servers[0].stats("settings")["sector_size"] == int(sector)
    assert "in use by another fatcache" in refusal("-D", device, "-s", "2/3")


@pytest.mark.parametrize("size_mb, share", [(10_000, "1/2"), (6 * MB, "1/2"), (8 * MB, "0/1")])
def test_offsets_past_4_gb_and_2_tb(start, engine, make_device, size_mb, share):
    device = make_device(size_mb)
    server = start(engine, "-I", 1, "-z", "88,1100", "-s", share, device=device)
    server.fill("k", 15_000, 1000)
    assert server.count("k", 15_000, 1000) == 15_000 and server.stats()["hits_device"] > 0
    with open(device, "rb") as file:
        begins = size_mb * MB // 2 if share == "1/2" else MB
        assert os.pread(file.fileno(), MB, begins) != bytes(MB)


def test_the_release_build_is_hardened():
    if Path(BINARY).parent.name == "sanitize":
        pytest.skip("not the release build")
    headers = run("readelf", "--wide", "--program-headers", "--dynamic", "--dyn-syms", BINARY)
    for mark in ("GNU_RELRO", "BIND_NOW", "PIE", "__stack_chk_fail", "printf_chk"):
        assert mark in headers
