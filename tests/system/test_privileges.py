"""Who opens each file when root starts the daemon with -u, and which links are followed."""

import os
import pwd
import shutil
import signal

import pytest

from harness import MB, free_port, make_certificate, refusal, wait_until
from machine import AS_UNIT, Machine, attempt, needs_root

pytestmark = needs_root

NOBODY = pwd.getpwnam("nobody").pw_uid
ROOTS = pytest.mark.parametrize("before", [(), AS_UNIT], ids=["full root", "memcached's unit"])


@pytest.fixture
def data(folder):
    """A private folder of the -u user's."""
    folder.chmod(0o755)
    (folder / "data").mkdir(0o700)
    shutil.chown(folder / "data", "nobody")
    return folder / "data"


@pytest.fixture
def precious(folder):
    """A file of root's that is small enough to pass for a pid file."""
    (folder / "roots").mkdir()
    path = folder / "roots/file"
    path.write_text("precious")
    yield path
    assert os.listdir(path.parent) == ["file"] and path.read_text() == "precious"


@pytest.fixture
def memcached(memcached):
    """Adds -u. A leak checker cannot look into a process that has changed user."""

    def start(*flags, user="nobody", env=(), **options):
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0", **dict(env)}
        return memcached("-u", user, *flags, env=environment, **options)

    return start


def refusal_of(server):
    assert server.process.wait(30) == 1
    return server.output()


@ROOTS
def test_under_memcacheds_name_the_files_are_the_users(memcached, data, before):
    (data / "auth").write_text("ann:secret\n")
    (data / "memory.meta").touch()
    shutil.chown(data / "auth", "nobody")
    (data / "auth").chmod(0o600)
    server = memcached("-o", f"ext_path={data}/file:64M", "-e", data / "memory",
                       "-s", data / "sock", "-P", data / "pid", "-Y", data / "auth",
                       f"--output={data}/log", before=before, address=data / "sock")
    assert server.ask("set a 0 0 10|ann secret|mn|") == "STORED|MN|"
    assert {path.name: path.stat().st_uid for path in data.iterdir()} == dict.fromkeys(
        ["file", "sock", "pid", "auth", "log"], NOBODY)
    assert set(server.status("Uid")) == {str(NOBODY)} and int(server.status("CapPrm")[0], 16) == 0
    server.stop()
    assert sorted(os.listdir(data)) == ["auth", "file", "log"]


@ROOTS
@pytest.mark.parametrize("owner", ["root", "nobody"])
def test_a_private_tls_key_may_be_roots_or_the_users(memcached, data, folder, before, owner):
    make_certificate(folder / "crt", folder / "key")
    shutil.chown(folder / "key", owner)
    plain = ("127.0.0.1", free_port())
    server = memcached("-Z", "-l", "notls:%s:%d" % plain, "-o", f"ext_path={data}/file:64M", "-o",
                       f"ssl_chain_cert={folder}/crt,ssl_key={folder}/key", before=before,
                       address=plain)
    assert ("cannot be reloaded" in server.output()) == (owner == "root")


@ROOTS
def test_root_still_opens_a_block_device(memcached, folder, before):
    with Machine(folder) as machine:
        disk = machine.disk(folder, 128)
        servers = [memcached("-o", f"ext_path={disk}:128M", f"--server-id={n}/2", before=before)
                   for n in range(2)]
        for server in servers:
            assert server.ask("set a 0 0 1|x|") == "STORED|"
            server.stop()
        assert os.stat(disk).st_uid == 0


def test_root_still_binds_a_low_port(memcached, data):
    attempt("unshare", "--net", "true")
    server = memcached("-l", "0.0.0.0:81", "-s", data / "sock", "--http=0.0.0.0:80", "-o",
                       f"ext_path={data}/file:64M", before=("unshare", "--net"),
                       address=data / "sock")
    assert " 00000000:0050 " in (server.proc / "net/tcp").read_text()


def test_a_temporary_folder_that_only_root_can_write_to_is_passed_over(memcached, folder):
    assert "the cache is in memory" in memcached(env={"TMPDIR": str(folder)}).output()


@ROOTS
def test_a_cache_that_root_has_saved_is_kept_and_handed_over(memcached, folder, before):
    folder.chmod(0o755)
    flags = ("-o", f"ext_path={folder}/file:64M", "-e", folder / "memory")
    server = memcached(*flags, user="root")
    server.fill("k", 100, 100)
    server.stop()
    assert memcached(*flags, before=before).count("k", 100, 100) == 100
    assert (folder / "file").stat().st_uid == (0 if before else NOBODY)


def test_no_other_file_of_roots_is_taken_over(memcached, precious):
    server = memcached("-o", f"ext_path={precious}:64M", waits=False)
    assert f"cannot open {precious} as nobody: Permission denied" in refusal_of(server)
    server = memcached("-o", f"ext_path={precious.parent}/new:64M", waits=False)
    assert "as nobody: Permission denied" in refusal_of(server)


def symbolic_link(data, target):
    (data / "link").symlink_to(target)
    return data / "link"


def link_in_the_middle(data, target):
    return symbolic_link(data, target.parent) / target.name


def link_to_a_new_file(data, target):
    return link_in_the_middle(data, target.with_name("new"))


def hard_link(data, target):
    os.link(target, data / "link")
    return data / "link"


def link_in_a_sticky_folder(data, target):
    os.chown(data, 0, 0)
    data.chmod(0o1777)
    os.lchown(symbolic_link(data, target), NOBODY, -1)
    return data / "link"


def link_in_a_groups_folder(data, target):
    os.chown(data, 0, 1234)
    data.chmod(0o775)
    return symbolic_link(data, target)


PLANTS = pytest.mark.parametrize("plant", [
    symbolic_link, link_in_the_middle, link_to_a_new_file, hard_link, link_in_a_sticky_folder,
    link_in_a_groups_folder])


@PLANTS
@pytest.mark.parametrize("flag", ["-D", "-o", "-P"])
def test_a_planted_link_is_refused(data, precious, make_device, plant, flag):
    words = refusal("-D", make_device(64), "--device-size=64M", "--force", "-u", "nobody", flag,
                    plant(data, precious))
    assert ("cannot write" if flag == "-P" else "another user could have planted") in words


@PLANTS
@pytest.mark.parametrize("user", ["nobody", "root"])
def test_a_planted_link_does_no_harm_under_memcacheds_name(memcached, data, precious, plant, user):
    path = plant(data, precious)
    for flags in (("-o", f"ext_path={path}:64M"), ("-e", path)):
        assert "cannot open" in refusal_of(memcached(*flags, user=user, waits=False))
    server = memcached("-P", path, "-e", path, "-o", f"ext_path={data}/file:64M",
                       user="root")
    assert f"cannot write {path}" in server.output()


def test_a_planted_link_leads_to_no_block_device_and_no_other_cache(memcached, start, data, folder):
    other = start()
    other.stop()
    other.device.chmod(0o600)
    with Machine(folder) as machine:
        for name, target in (("disk", machine.disk(folder, 64)), ("cache", other.device)):
            (data / name).symlink_to(target)
            server = memcached("-o", f"ext_path={data}/{name}:64M", waits=False)
            assert "could have planted" in refusal_of(server)
    assert other.device.stat().st_uid == 0


def test_no_socket_is_made_through_a_planted_link(data, precious, make_device):
    path = link_to_a_new_file(data, precious)
    assert "could have planted" in refusal("-D", make_device(64), "--unix-socket", path)


def test_links_that_are_planted_while_it_serves_are_not_followed(start, data, precious):
    (data / "run").mkdir()
    server = start("-o", data / "log", "-P", data / "run/file")
    (data / "log").rename(data / "old")
    (data / "log").symlink_to(precious)
    (data / "run").rename(data / "moved")
    (data / "run").symlink_to(precious.parent)
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "could have planted; keeping the old file" in (data / "old").read_text())
    server.stop()


def test_roots_own_links_and_the_users_folder_still_work_under_our_name(start, data, folder):
    (folder / "link").symlink_to(data)
    path = folder / "link/sock"
    server = start("-u", "nobody", "--device-size=8M", "-o", "/dev/stderr", "-P", data / "pid",
                   "--unix-socket", path, device=folder / "link/cache", address=path,
                   stops_cleanly=False)
    assert (data / "cache").stat().st_size == 8 * MB and path.stat().st_uid == NOBODY
    assert server.ask("mn|") == "MN|" and "is listening" in server.output()
