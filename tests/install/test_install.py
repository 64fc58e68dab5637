"""Each way to install gives a daemon that serves with the checkout gone."""

import os
import re
import shlex
import shutil
import socket
import subprocess

import pytest

from harness import BINARY, ROOT, free_port, run

VERSION = run(BINARY, "-V").split()[1]


def make(tree, *targets):
    clean = {name: value for name, value in os.environ.items() if not name.startswith("MAKE")}
    return run("make", "-j2", "-C", tree, *targets, env=clean)


@pytest.fixture
def tarball_tree(folder):
    make(ROOT, "dist")
    run("tar", "-xf", ROOT / f"build/fatcache-{VERSION}.tar.gz", "-C", folder)
    return folder / f"fatcache-{VERSION}"


@pytest.fixture
def serves(spawn, make_device):
    def check(binary):
        port = free_port()
        command = [binary, "-a", "127.0.0.1", "-p", port, "-D", make_device(64)]
        server = spawn(command, ("127.0.0.1", port), cwd="/")
        return server.ask("set a 0 0 1|x|get a|") == "STORED|VALUE a 0 1|x|END|"

    return check


def test_from_the_tarball(tarball_tree, folder, serves):
    make(tarball_tree, "install", f"PREFIX={folder}/prefix")
    shutil.rmtree(tarball_tree)
    assert serves(folder / "prefix/bin/fatcache")


def test_from_a_clone(folder, serves):
    if not (ROOT / ".git").exists():
        pytest.skip("this tree is not a git checkout")
    run("git", "clone", "-q", ROOT, folder / "clone")
    make(folder / "clone", "install", f"DESTDIR={folder}/stage")
    shutil.rmtree(folder / "clone")
    assert serves(folder / "stage/usr/local/bin/fatcache")


def test_from_the_package(tarball_tree, folder, serves):
    make(tarball_tree, "deb")
    (package,) = tarball_tree.glob("build/*.deb")
    run("lintian", "--fail-on", "error", package)
    assert run("dpkg-deb", "--field", package, "Version").strip() == VERSION
    run("dpkg", "--compare-versions", VERSION, "gt", "1.0.0")  # what three releases were called
    depends = run("dpkg-deb", "--field", package, "Depends")
    assert "liburing" in depends and "libssl" in depends
    run("dpkg-deb", "--raw-extract", package, folder / "root")
    if os.geteuid() == 0:
        environment = {**os.environ, "DPKG_ROOT": str(folder / "root")}
        run(folder / "root/DEBIAN/postinst", "configure", env=environment)
        assert re.search(r"(?m)^fatcache:x:\d{3}:", (folder / "root/etc/passwd").read_text())
    shutil.rmtree(tarball_tree)
    assert serves(folder / "root/usr/bin/fatcache")
    assert sorted(os.listdir(folder / "root/usr/bin")) == ["fatcache", "fatcache-proxy"]
    assert "/etc/default/fatcache-proxy\n" in (folder / "root/DEBIAN/conffiles").read_text()
    assert run(folder / "root/usr/lib/fatcache/memcached", "-h").startswith("Usage: memcached")


@pytest.mark.parametrize("header, text, words", [
    ("openssl/opensslv.h", "#define OPENSSL_VERSION_NUMBER 0x1010117fL", "OpenSSL 3.0 or later"),
    ("liburing.h", "#define IORING_FEAT_EXT_ARG (1U << 8)", "liburing 2.1 or later"),
    ("xxhash.h", "#define XXH_VERSION_NUMBER 703", "xxHash 0.8 or later"),
])
def test_the_build_names_a_library_that_is_too_old(folder, header, text, words):
    (folder / "openssl").mkdir()
    (folder / header).write_text(text + "\n")
    done = subprocess.run(["make", "-k", "-C", ROOT, f"BUILD={folder}", f"BINARY={folder}/fatcache",
                           f"CPPFLAGS=-I{folder}"], capture_output=True, text=True)
    assert done.returncode and done.stderr.count("error:") == 1 and words in done.stderr


def test_uninstall_leaves_only_what_was_edited(folder):
    places = (f"DESTDIR={folder}", "PREFIX=/usr")
    make(ROOT, "install", *places)
    settings = folder / "etc/default/fatcache"
    settings.write_text("OPTIONS=mine\n")
    make(ROOT, "install", *places)
    make(ROOT, "uninstall", *places)
    assert [path for path in folder.rglob("*") if not path.is_dir()] == [settings]
    assert settings.read_text() == "OPTIONS=mine\n"


@pytest.fixture
def prefix(folder):
    make(ROOT, "install", f"PREFIX={folder}")
    return folder


def instance_units(prefix):
    return [prefix / f"lib/systemd/system/{name}.service" for name in ("fatcache", "fatcache@")]


def test_systemd_man_and_logrotate_accept_their_files(prefix):
    units = prefix / "lib/systemd/system"
    environment = {**os.environ, "MANPATH": str(prefix / "share/man")}
    for name in ("fatcache.service", "fatcache@1.service", "fatcache-proxy.service"):
        assert run("sh", "-c", f"systemd-analyze verify {units / name} 2>&1", env=environment) == ""
    page = prefix / "share/man/man1/fatcache.1"
    assert run("sh", "-c", f"man --warnings -l {page} 2>&1 >/dev/null") == ""
    run("/usr/sbin/logrotate", "--debug", prefix / "etc/logrotate.d/fatcache")


def test_the_units_run_nothing_that_a_minimal_system_lacks(prefix):
    units = "".join(unit.read_text() for unit in instance_units(prefix))
    assert set(re.findall(r"(?m)^Exec\w+=(\S+)", units)) == {
        "/bin/sh", f"{prefix}/lib/fatcache/start-instance"
    }


def test_the_units_wait_for_the_machines_addresses(prefix):
    for unit in prefix.glob("lib/systemd/system/*"):
        assert "\nWants=network-online.target\nAfter=network-online.target\n" in unit.read_text()


def test_the_units_try_again_until_a_late_drive_is_there(prefix):
    for unit in instance_units(prefix):
        found = re.findall(r"(?m)^(?:\[.*|StartLimit.*|Restart.*)", unit.read_text())
        assert found == ["[Unit]", "StartLimitIntervalSec=0", "[Service]", "Restart=on-failure",
                         "RestartSec=2", "[Install]"]


def test_systemd_does_not_hide_the_folder_for_a_socket(prefix):
    unit = (prefix / "lib/systemd/system/fatcache.service").read_text()
    assert re.findall(r"(?m)^RuntimeDirectory.*", unit) == ["RuntimeDirectory=%N"]


def test_the_units_user_is_static_so_that_its_shared_memory_outlives_a_crash(prefix):
    for unit in instance_units(prefix):
        found = re.findall(r"(?m)^(?:DynamicUser|User|RemoveIPC|PrivateIPC)=.*", unit.read_text())
        assert found == ["User=fatcache", "RemoveIPC=no"]
    assert "\nu fatcache - " in (prefix / "lib/sysusers.d/fatcache.conf").read_text()


@pytest.mark.parametrize("unit, share", [("fatcache", (0, 1)), ("fatcache@", (1, 2))])
def test_a_unit_serves_with_the_settings_as_they_are_installed(prefix, spawn, unit, share):
    settings = (prefix / "etc/default/fatcache").read_text().replace("=1G", "=64M")
    pairs = shlex.split(settings.replace("/var/lib/fatcache", str(prefix)), comments=True)
    port = free_port()
    environment = {**dict(pair.split("=", 1) for pair in pairs), "PORT": str(port - share[0])}
    text = (prefix / f"lib/systemd/system/{unit}.service").read_text()
    line = re.search(r"(?m)^ExecStart=(.*)", text)[1].replace("%i", "1")
    server = spawn(shlex.split(line), ("127.0.0.1", port), env=environment)
    found = server.stats("settings")
    assert (found["server_id"], found["server_count"], found["addr"]) == (*share, "127.0.0.1")
    assert f"--total-memory={512 // share[1]}M" in (server.proc / "cmdline").read_text()


def test_the_proxys_unit_serves_the_settings_files_instances(prefix, spawn, start):
    server, port = start(), free_port()
    with open(prefix / "etc/default/fatcache", "a") as settings:
        print(f"INSTANCES=1\nPORT={server.port}", file=settings)
    with open(prefix / "etc/default/fatcache-proxy", "a") as settings:
        print(f"LISTEN=127.0.0.1:{port}\nMEMCACHED={ROOT}/build/proxy/memcached", file=settings)
    unit = (prefix / "lib/systemd/system/fatcache-proxy.service").read_text()
    commands = {name: [program, f"--state={prefix}/run", word]
                for name, program, word in re.findall(r"(?m)^Exec(\w+)=(\S+) (\w+)$", unit)}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"{prefix}/notify")
        systemd.settimeout(60)
        proxy = spawn(commands["Start"], ("127.0.0.1", port), stops_cleanly=False, waits=False,
                      cwd="/", env={**os.environ, "NOTIFY_SOCKET": f"{prefix}/notify"})
        assert systemd.recv(100) == b"READY=1" and proxy.is_serving()
    run(*commands["Reload"], cwd="/")
    proxy.fill("k", 10, 10)
    assert server.count("k", 10, 10) == 10
