"""The script with which the systemd units turn the settings file into command lines."""

import os
import re
import shlex
import subprocess

import pytest

from harness import ROOT


@pytest.fixture
def line_of(folder):
    """The arguments that an instance would get, or the refusal."""
    program = folder / "fatcache"
    program.write_text('#!/bin/sh\nprintf "%s|" "$@"\n')
    program.chmod(0o755)

    def find(*number, **settings):
        command = [ROOT / "conf/start-instance", program, *map(str, number)]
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
            f"--http=10.0.0.5:{9180 + number}|")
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
    assert line_of(2, HTTP=f"{address}9180", INSTANCES="3").endswith(f"|--http={address}9152|")


def test_auto_is_half_of_the_machine_for_all_instances_together(line_of):
    half_mb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") >> 21
    found = line_of(0, DEVICES="/a /b", INSTANCES="2", MEMORY="auto")
    assert found.endswith(f"--total-memory={half_mb // 4}M|")


def test_a_settings_file_of_an_earlier_release_means_what_it_did(line_of):
    settings = {"OPTIONS": "-D '/a b' -m 64", "INSTANCES": "2", "PORT": "70"}
    assert line_of(**settings) == "--port=70|-D|/a b|-m|64|"
    assert line_of(1, **settings) == "--port=71|--server-id=1/2|-D|/a b|-m|64|"


@pytest.mark.parametrize("name, value", [
    ("INSTANCES", "1 2 3"), ("INSTANCES", "2,2"), ("INSTANCES", "0"), ("MEMORY", "1.5G"),
    ("MEMORY", "4GB"), ("PORT", "http"), ("HTTP", "localhost"), ("OPTIONS", "-D 'a"),
])
def test_a_wrong_setting_is_refused_by_name(line_of, name, value):
    assert f"fatcache: {name} " in line_of(0, **{"DEVICES": "/a /b", name: value})
