"""The script with which the systemd units turn the settings file into command lines."""

import os
import re
import shlex
import subprocess

import pytest

from harness import MB, ROOT
from machine import attempt, needs_root


@pytest.fixture
def line_of(folder):
    """The arguments that an instance would get, or the refusal."""
    program = folder / "fatcache"
    program.write_text('#!/bin/sh\nprintf "%s|" "$@"\n')
    program.chmod(0o755)

    def find(*number, before=(), **settings):
        command = [*before, ROOT / "conf/start-instance", program, *map(str, number)]
        done = subprocess.run(command, env=settings, capture_output=True, text=True)
        assert bool(done.returncode) == bool(done.stderr) != bool(done.stdout)
        return done.stdout or done.stderr

    return find


def test_the_guides_machine_uses_all_of_both_drives(line_of):
    block = re.search(r"```sh\n *(MEMORY=[^`]*INSTANCES[^`]*)```",
                      (ROOT / "docs/operating.md").read_text())[1]
    settings = dict(pair.split("=", 1) for pair in shlex.split(block))
    for number in range(8):
        assert line_of(number, **settings).startswith(
            f"--port={11211 + number}|--server-id={number % 4}/4|--ssd-device=/dev/disk/"
            f"by-partlabel/fatcache{number // 4}|--total-memory=6144M|"
            f"--addr=10.0.0.5|--http=10.0.0.5:{9180 + number}|")
    assert "there is no instance 8, as the settings give 0 to 7" in line_of(8, **settings)
    assert "run fatcache@0" in line_of(**settings)


def test_each_device_may_have_its_own_number_of_instances(line_of):
    settings = {"DEVICES": "/a:0 /b*", "INSTANCES": "1 3", "MEMORY": "1000", "PORT": "70"}
    assert [line_of(number, **settings) for number in (0, 3)] == [
        "--port=70|--server-id=0/1|--ssd-device=/a:0|--total-memory=250M|",
        "--port=73|--server-id=2/3|--ssd-device=/b*|--total-memory=250M|"]


@pytest.mark.parametrize("address", ["", "[::1]:", "notls:0.0.0.0:"])
def test_each_instance_has_an_http_port_of_its_own(line_of, address):
    assert line_of(HTTP=f"{address}9180") == f"--port=11211|--http={address}9180|"
    assert line_of(2, HTTP=f"{address}9180", INSTANCES="3").endswith(f"|--http={address}9182|")


def test_auto_is_half_of_the_machine_for_all_instances_together(line_of):
    half_mb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") >> 21
    found = line_of(0, DEVICES="/a /b", INSTANCES="2", MEMORY="auto")
    assert found.endswith(f"--total-memory={half_mb // 4}M|")


@needs_root
def test_auto_keeps_within_the_limit_of_the_instances_slice(line_of):
    attempt("unshare", "--mount", "true")
    script = ("mount -t tmpfs none /sys/fs/cgroup && cd /sys/fs/cgroup && mkdir -p slice/unit && "
              f"echo {1000 * MB} >slice/memory.max && echo max >slice/memory.high && "
              "echo 0::/slice/unit >groups && "
              "mkdir -p proc/self && cp groups proc/self/cgroup && cp /proc/meminfo proc && "
              'mount --bind proc /proc && exec "$@"')
    found = line_of(0, before=("unshare", "--mount", "sh", "-c", script, "sh"), INSTANCES="2",
                    MEMORY="auto", PATH=os.environ["PATH"])
    assert found.endswith("--total-memory=400M|")


@pytest.mark.parametrize("memory", ["4096", "4096MB", "4g", "4GB", "4Gi", "4GiB"])
def test_the_memory_is_spelled_as_for_the_flag(line_of, memory):
    assert line_of(0, INSTANCES="2", MEMORY=memory).endswith("--total-memory=2048M|")


@pytest.mark.parametrize("edit, ending", [
    ({}, "--addr=127.0.0.1|--device-size=1G|"),
    ({"OPTIONS": ""}, "--addr=127.0.0.1|"),
    ({"OPTIONS": "--warm-restart", "ADDRESS": " "}, "--addr=127.0.0.1|--warm-restart|"),
    ({"OPTIONS": "", "ADDRESS": None}, "--addr=127.0.0.1|"),
    ({"OPTIONS": "", "SETTINGS_VERSION": None}, "--addr=127.0.0.1|"),
    ({"OPTIONS": "", "ADDRESS": "10.0.0.5, [::1]:7 *"}, "--addr=10.0.0.5,[::1]:7,*|"),
    ({"OPTIONS": "-a 10.0.0.5"}, "--addr=127.0.0.1|-a|10.0.0.5|"),
])
def test_the_installed_settings_stay_on_loopback_until_an_address_is_given(line_of, edit, ending):
    pairs = shlex.split((ROOT / "conf/fatcache.env").read_text(), comments=True)
    settings = {**dict(pair.split("=", 1) for pair in pairs), **edit}
    settings = {name: value for name, value in settings.items() if value is not None}
    assert line_of(**settings).endswith(ending) and line_of(1, **settings).endswith(ending)


def test_a_settings_file_of_an_earlier_release_means_what_it_did(line_of):
    settings = {"OPTIONS": "-D '/a b' -m 64", "INSTANCES": "2", "PORT": "70"}
    assert line_of(**settings) == "--port=70|-D|/a b|-m|64|"
    assert line_of(1, **settings) == "--port=71|--server-id=1/2|-D|/a b|-m|64|"


@pytest.mark.parametrize("name, value", [
    ("INSTANCES", "1 2 3"), ("INSTANCES", "2,2"), ("INSTANCES", "0"), ("MEMORY", "1.5G"),
    ("MEMORY", "4 GB"), ("PORT", "http"), ("HTTP", "localhost"), ("OPTIONS", "-D 'a"),
    ("ADDRESS", "10.0.0.5 # ours"), ("ADDRESS", "--addr=10.0.0.5"), ("MEMORY", "2auto"),
])
def test_a_wrong_setting_is_refused_by_name(line_of, name, value):
    assert f"fatcache: {name} " in line_of(0, **{"DEVICES": "/a /b", name: value})
