"""Run under the name memcached, with memcached's command line."""

import os
import signal
import ssl
import subprocess
import tempfile

import pytest

from harness import (BINARY, MB, ROOT, SANITIZED, Endpoint, free_port, make_certificate, run,
                     wait_until, wire)
from machine import attempt, needs_root


def test_a_charts_line_serves_and_one_line_lists_what_is_ignored(memcached, folder):
    server = memcached("-m 256", "--extended=modern,ext_path=file:64M,ext_threads=2", "-I 5m", "-v")
    server.fill("k", 1, 5 * MB - 100)
    assert server.count("k", 1, 5 * MB - 100) == 1
    assert "too large" in server.ask(f"set a 0 0 {5 * MB}|{'x' * 5 * MB}|")
    assert (folder / "file").stat().st_size == 64 * MB
    (line,) = [line for line in server.output().splitlines() if "ignored" in line]
    assert line.endswith(": modern, ext_threads")


def test_the_switches_and_the_socket(memcached, folder):
    server = memcached("-s", "sock", "-a", "660", "-FX", "-b", 9, "-o", "ext_path=file:64M",
                       address=folder / "sock")
    assert (folder / "sock").stat().st_mode & 0o777 == 0o660
    assert server.ask("flush_prefix a|") == "CLIENT_ERROR flush_prefix not allowed|"
    assert server.ask("flush_all|stats cachedump 1 0|shutdown|") == (
        "CLIENT_ERROR flush_all not allowed|CLIENT_ERROR stats cachedump not allowed|"
        "ERROR: shutdown not enabled|")
    assert server.stats("settings")["tcp_backlog"] == 9


def test_tls_with_a_plain_port_beside_it(memcached, folder):
    make_certificate(folder / "crt", folder / "key")
    run("openssl", "pkey", "-in", folder / "key", "-outform", "DER", "-out", folder / "der")
    plain = Endpoint(("127.0.0.1", free_port()))
    server = memcached("-Z", "-l", "notls:%s:%d" % plain.address, "-o", "ext_path=file:64M", "-o",
                       "ssl_chain_cert=crt,ssl_key=der,ssl_keyformat=DER,ssl_ca_cert=crt,"
                       "ssl_verify_mode=1,ssl_ciphers=ECDHE-RSA-AES128-GCM-SHA256")
    assert plain.ask("mn|refresh_certs|") == "MN|OK|"
    context = ssl.create_default_context(cafile=folder / "crt")
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    with context.wrap_socket(server.connect(), server_hostname="127.0.0.1") as sock:
        sock.sendall(b"mn\r\n")
        assert (sock.recv(9), sock.cipher()[0]) == (b"MN\r\n", "ECDHE-RSA-AES128-GCM-SHA256")


@pytest.mark.parametrize("extstore", [(), ("-o", "ext_path=file:64M")])
@pytest.mark.parametrize("stop", [signal.SIGUSR1, signal.SIGTERM, "shutdown graceful|"])
def test_the_memory_file_keeps_the_cache(memcached, folder, extstore, stop):
    flags = ("-A", "-e", "memory", *extstore)
    (folder / "memory").write_bytes(b"memcached's items" * 999)
    (folder / "memory.meta").write_text("Tmain\n")
    server = memcached(*flags)
    server.fill("k", 2000, 1000)
    assert server.ask("shutdown now|") == "CLIENT_ERROR invalid shutdown mode|"
    if isinstance(stop, str):
        assert server.ask(f"mn|{stop}mn|") == "MN|"
    else:
        server.process.send_signal(stop)
    assert server.process.wait(60) == 0
    assert memcached(*flags).count("k", 2000, 1000) == 2000
    assert not (folder / "memory.meta").exists()


def saved_on_usr1(folder):
    (folder / "memory.meta").write_text("Tmain\n")


def ended_by_term(folder):
    """memcached leaves no .meta then."""
    (folder / "memory").write_bytes(b"memcached's newer items")


@pytest.mark.parametrize("memcached_ran", [saved_on_usr1, ended_by_term])
def test_a_cache_is_discarded_if_memcached_has_served_since(memcached, folder, memcached_ran):
    flags = ("-e", "memory", "-o", "ext_path=file:64M")
    for hit, between in ((0, memcached_ran), (0, None), (1, None)):
        server = memcached(*flags)
        assert server.count("k", 1, 10) == hit
        server.fill("k", 1, 10)
        server.stop()
        if between:
            between(folder)


@pytest.mark.parametrize("seconds_after_the_save, hits", [(-1, 1), (1, 0)])
def test_a_cache_saved_with_no_fingerprint_is_discarded_if_the_memory_file_is_newer(
    memcached, folder, seconds_after_the_save, hits
):
    """Release 1.0.0 kept no fingerprint, and a run without -e keeps none."""
    server = memcached("--warm-restart", "-o", "ext_path=file:64M")
    server.fill("k", 1, 10)
    server.stop()
    ended_by_term(folder)
    when = (folder / "file").stat().st_mtime + seconds_after_the_save
    os.utime(folder / "memory", (when, when))
    assert memcached("-e", "memory", "-o", "ext_path=file:64M").count("k", 1, 10) == hits


def test_a_run_with_ext_path_and_one_without_outdate_each_others_caches(memcached):
    for extstore in [("-o", "ext_path=file:64M"), ()] * 2:
        server = memcached("-e", "memory", *extstore)
        assert server.count("k", 1, 10) == 0
        server.fill("k", 1, 10)
        server.stop()


def test_a_memory_file_that_has_vanished_outdates_nothing(memcached, folder):
    ended_by_term(folder)
    server = memcached("-e", "memory", "-o", "ext_path=file:64M")
    server.fill("k", 1, 10)
    server.stop()
    (folder / "memory").unlink()
    assert memcached("-e", "memory", "-o", "ext_path=file:64M").count("k", 1, 10) == 1


@pytest.fixture
def tmpfs_file():
    with tempfile.NamedTemporaryFile(dir="/dev/shm") as file:
        if run("stat", "-f", "-c", "%T", file.name) != "tmpfs\n":
            pytest.skip("/dev/shm is no tmpfs")
        yield file.name


def test_a_memory_file_on_a_tmpfs_shrinks_when_m_is_lowered(memcached, tmpfs_file):
    for total_mb in (176, 160):
        server = memcached("-m", total_mb, "-e", tmpfs_file)
        assert os.path.getsize(tmpfs_file) == server.stats()["budget_device_bytes"]
        assert server.stats("settings")["total_memory"] == total_mb * MB
        assert os.stat(tmpfs_file).st_blocks * 512 < 2 * MB
        assert server.ask("get a|set a 0 0 1|x|") == "END|STORED|"
        server.stop()


def test_a_memory_file_of_the_size_that_earlier_releases_chose_keeps_its_cache(
    memcached, tmpfs_file
):
    server = memcached("-e", tmpfs_file, "--device-size=48M")
    server.fill("k", 1, 10)
    server.stop()
    assert memcached("-m", 176, "-c", 3000, "-e", tmpfs_file).count("k", 1, 10) == 1
    assert os.path.getsize(tmpfs_file) == 48 * MB


def test_it_serves_without_a_pid_file_that_it_cannot_write(memcached):
    server = memcached("-P", "missing/pid", "-o", "ext_path=file:64M")
    assert "warning: cannot write missing/pid" in server.output()


def test_in_the_background_v_keeps_the_log_on_standard_error(link, folder):
    port = free_port()
    with open(folder / "log", "w") as log:
        subprocess.run([link, "-d", "-vv", "-l", "127.0.0.1", "-p", str(port), "-P", "pid", "-o",
                        "ext_path=file:64M"], stderr=log, cwd=folder, check=True, timeout=30)
    try:
        Endpoint(("127.0.0.1", port)).ask("get wanted|")
        assert "get wanted" in (folder / "log").read_text()
    finally:
        os.kill(int((folder / "pid").read_text()), signal.SIGTERM)
        wait_until(lambda: not (folder / "pid").exists())


@pytest.mark.parametrize("left_mb", [1, 64, 100])
def test_a_leftover_extstore_file_is_taken_over_at_the_size_asked_for(memcached, folder, left_mb):
    (folder / "file").write_bytes(b"old item" * (left_mb * MB // 8))
    server = memcached("-o", "ext_path=file:64M")
    assert server.stats("settings")["device_size"] == (folder / "file").stat().st_size == 64 * MB
    server.stop()
    assert memcached("-o", "ext_path=file:40M").stats("settings")["device_size"] == 40 * MB


def test_a_filesystems_image_is_never_taken_over(link, make_device):
    image = make_device(64)
    attempt("mkfs.ext4", "-q", image)
    before = image.read_bytes()
    command = [link, "-l", "127.0.0.1", "-p", str(free_port()), "-o", f"ext_path={image}:40M"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=30)
    assert done.returncode == 1 and "--force" in done.stderr and image.read_bytes() == before


NO_VOLUME = {**os.environ, "TMPDIR": "/missing"}


def test_with_nowhere_to_write_the_device_is_memory(memcached, engine):
    server = memcached("-m", 256, engine, env=NO_VOLUME)
    server.fill("k", 1200, 100_000)
    assert server.count("k", 1200, 100_000) == 1200
    stats = server.stats()
    assert 120 * MB < stats["budget_device_bytes"] < stats["memory_budget_bytes"] <= 256 * MB
    assert (f"up to {stats['limit_maxbytes'] // MB} MB of items or {stats['index_max_capacity']} "
            "keys, and takes up to 256 MB in all") in server.output()
    assert "O_DIRECT" not in server.output()


@pytest.mark.parametrize("total_mb", [512, 1024, 8192])
def test_with_no_volume_the_index_and_the_connections_have_what_they_need(memcached, total_mb):
    server = memcached("-m", total_mb, "-I", "5m", "-c", 12_000, env=NO_VOLUME)
    stats = server.stats()
    assert stats["memory_budget_bytes"] <= total_mb * MB and "-c is lowered" not in server.output()
    assert stats["index_max_capacity"] * 80 >= stats["device_limit_bytes"] > total_mb * MB / 3
    assert SANITIZED or server.rss_mb() < 200


def test_a_raised_m_has_room_for_as_many_keys_as_in_release_1_0(memcached, folder):
    server = memcached("-m", 64, "-o", f"ext_path={folder}/file:256M")
    assert "raised from 64 MB" in server.output()
    assert server.stats()["index_max_capacity"] >= 362608


def test_with_no_volume_a_large_item_size_raises_m(memcached):
    server = memcached("-I", "25M", env=NO_VOLUME)
    server.fill("k", 1, 24 * MB)
    assert server.count("k", 1, 24 * MB) == 1
    total_mb = server.stats("settings")["total_memory"] // MB
    assert f"raised from 64 MB to {total_mb} MB" in server.output()


@needs_root
def test_it_serves_from_a_volume_with_a_read_only_root_and_not_as_root(memcached, folder, link):
    attempt("unshare", "--mount", "true")
    link.unlink()
    link.write_bytes(open(BINARY, "rb").read())
    link.chmod(0o755)
    os.chown(folder, 11211, 11211)
    script = (f"mount --bind {folder} {folder} && mount -o remount,bind,ro / && cd {folder} && "
              'exec setpriv --reuid=11211 --regid=11211 --clear-groups "$@"')
    server = memcached("-u", "memcache", "-o", "ext_path=file:64M",
                       before=("unshare", "--mount", "sh", "-c", script, "sh"))
    assert server.talk(wire("set a 0 0 1|x|")) == wire("STORED|")
    assert "-u (as it was not started as root)" in server.output()


@pytest.mark.parametrize("arguments, output", [
    ((), "memcached:"), (("-m 64", "-v"), "memcached:-m 64:-v:"), (("echo", "other"), "other\n"),
])
def test_the_images_entry_point_takes_options_as_memcacheds(folder, arguments, output):
    (folder / "memcached").write_text('#!/bin/sh\nprintf "%s:" memcached "$@"\n')
    (folder / "memcached").chmod(0o755)
    environment = {"PATH": f"{folder}:{os.environ['PATH']}"}
    assert run(ROOT / "conf/container-entrypoint", *arguments, env=environment) == output
