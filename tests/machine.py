"""Loop devices, filesystems and limits that a test makes for itself, and takes away again."""

import contextlib
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from harness import MB, run

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root")

# Runs a command with what memcached's own systemd unit leaves to root.
AS_UNIT = ("setpriv", "--bounding-set=-all,+setgid,+setuid,+sys_resource", "--inh-caps=-all",
           "--no-new-privs")


def attempt(*command):
    """The output of a command that this machine may lack or refuse, which skips the test."""
    program = shutil.which(command[0], path=os.environ["PATH"] + ":/sbin:/usr/sbin")
    if not program:
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run([program, *map(str, command[1:])], capture_output=True, text=True)
    if done.returncode:
        pytest.skip(f"{command[0]} is refused here: {done.stderr.strip()}")
    return done.stdout.strip()


class Machine(contextlib.ExitStack):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder

    def attach(self, path, *flags):
        device = attempt("losetup", "--find", "--show", *flags, path)
        self.callback(run, "losetup", "--detach", device)
        return device

    def disk(self, folder, size_mb, sector=512):
        image = folder / f"image{len(list(folder.iterdir()))}"
        with open(image, "wb") as file:
            file.truncate(size_mb * MB)
        return self.attach(image, "--sector-size", sector)

    def filesystem(self, kind, device=None, size_mb=320, sector=512, options="defaults"):
        device = device or self.disk(self.folder, size_mb, sector)
        attempt(f"mkfs.{kind}", "-q", *(["-b", 4096] if kind == "ext4" else []), device)
        place = self.folder / Path(device).name
        place.mkdir()
        attempt("mount", "-o", options, device, place)
        self.callback(run, "umount", "--lazy", place)
        return place

    @staticmethod
    @contextlib.contextmanager
    def frozen(place):
        attempt("fsfreeze", "--freeze", place)
        try:
            yield
        finally:
            run("fsfreeze", "--unfreeze", place)
