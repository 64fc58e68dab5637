"""The image of conf/Containerfile, built on a base that debootstrap makes.

buildah's chroot isolation needs no container runtime, so this also runs inside a container."""

import json
import os
import signal
import tempfile
from pathlib import Path

import pytest

from harness import MB, ROOT, free_port, run
from machine import needs_root

pytestmark = needs_root


class Image:
    def __init__(self, folder):
        self.command = ["buildah", "--root", folder / "storage", "--runroot", folder / "run"]
        run("/usr/sbin/debootstrap", "--variant=minbase", "bookworm", folder / "base")
        empty = self.buildah("from", "scratch")
        self.buildah("add", empty, folder / "base", "/")
        self.buildah("commit", "--rm", empty, "base")
        self.buildah("build", "--isolation=chroot", "--pull-never", "--build-arg=BASE=base",
                     "-f", ROOT / "conf/Containerfile", "-t", "fatcache", ROOT)
        self.container = self.buildah("from", "--pull-never", "fatcache")
        self.root = Path(self.buildah("mount", self.container))
        self.config = self.inspect("fatcache")["config"]

    def buildah(self, *arguments):
        return run(*self.command, *arguments).strip()

    def inspect(self, name):
        return json.loads(self.buildah("inspect", "--type=image", name))["OCIv1"]

    def run(self, *command):
        return self.buildah("run", "--isolation=chroot", self.container, "--", *command)

    def read_only(self, volume, *arguments):
        """The command that a runtime would run, as buildah cannot make the root read-only."""
        script = (f"mount --bind -o ro {self.root} {self.root} && "
                  f"mount -t proc proc {self.root}/proc && "
                  f"mount --bind /dev/null {self.root}/dev/null && "
                  f'mount --bind {volume} {self.root}/data && exec "$@"')
        return ["unshare", "--mount", "sh", "-c", script, "sh", "env", *self.config["Env"],
                "/usr/sbin/chroot", f"--userspec={self.config['User']}", self.root,
                *self.config["Entrypoint"], *arguments]


@pytest.fixture(scope="module")
def image():
    with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR", "/var/tmp")) as name:
        made = Image(Path(name))
        yield made
        made.buildah("rm", "--all")


def test_it_has_both_names_and_is_not_root(image):
    assert image.run("id") == "uid=11211(memcache) gid=11211(memcache) groups=11211(memcache)"
    assert image.run("fatcache", "-h").startswith("Usage: fatcache")
    assert image.run(*image.config["Entrypoint"], "-h").startswith("Usage: memcached")
    assert image.config["Cmd"] == ["memcached"]


def test_it_adds_little_to_its_base(image):
    def megabytes(root):
        return int(run("du", "-sm", "--exclude=apt", root).split()[0])

    base = image.buildah("mount", image.buildah("from", "--pull-never", "base"))
    assert megabytes(image.root) - megabytes(base) <= 10


def test_it_keeps_a_cache_on_a_volume_with_a_read_only_root(image, spawn, folder):
    os.chown(folder, 11211, 11211)
    assert "Read-only" in run(*image.read_only(folder, "sh", "-c", "touch /var/tmp/a 2>&1; true"))
    port = free_port()
    command = image.read_only(
        folder, "-l", "127.0.0.1", "-p", port, "-m 128", "-u 11211", "-v", "-e", "/data/memory",
        "-o", "modern,ext_path=/data/cache:512M,ext_threads=4")
    server = spawn(command, ("127.0.0.1", port))
    server.fill("k", 2000, 100_000)
    assert set(server.status("Uid")) == {"11211"} and server.stats("settings")["direct_io"] == "yes"
    server.process.send_signal(signal.SIGTERM)
    assert server.process.wait(60) == 0 and (folder / "cache").stat().st_size == 512 * MB
    assert spawn(command, ("127.0.0.1", port)).count("k", 2000, 100_000) == 2000


def test_the_probes_and_the_stop_hook_of_charts_work(image, folder):
    """In a PID namespace of its own, as in a pod, so that pkill can find no other process."""
    os.chown(folder, 11211, 11211)
    port = free_port()
    script = f"""
        docker-entrypoint.sh -l 127.0.0.1 -p {port} -o ext_path=/data/cache:64M -e /data/memory &
        until nc -z 127.0.0.1 {port}; do kill -0 $!; sleep 0.1; done
        [ "$(pgrep memcached)" = $! ]
        printf 'version\\r\\nquit\\r\\n' | nc -w 30 127.0.0.1 {port}
        /usr/bin/pkill -10 memcached
        wait $!
        pgrep memcached || echo stopped"""
    output = run("unshare", "--pid", "--fork", "--kill-child",
                 *image.read_only(folder, "sh", "-ec", script), timeout=120)
    assert output.startswith("VERSION 1.") and output.endswith("stopped\n")


def test_it_serves_with_no_volume_to_write_to(image, spawn, folder):
    port = free_port()
    server = spawn(image.read_only(folder, "-l", "127.0.0.1", "-p", port), ("127.0.0.1", port))
    assert server.ask("set a 0 0 1|x|get a|") == "STORED|VALUE a 0 1|x|END|"
