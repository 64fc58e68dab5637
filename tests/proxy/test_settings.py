"""The proxy's settings file, as people write it."""

import subprocess
import sys

import pytest

from harness import ROOT


@pytest.fixture
def attempt(folder):
    def with_settings(text, command="servers", encoding="utf-8", instances=""):
        (folder / "fatcache").write_text(instances)
        (folder / "proxy").write_bytes(text.encode(encoding))
        tool = [sys.executable, "-B", ROOT / "scripts/proxy", f"--settings={folder}/proxy",
                f"--state={folder}/state"]
        return subprocess.run([*tool, command], capture_output=True, text=True, timeout=60)

    return with_settings


@pytest.mark.parametrize("text, encoding", [
    ('SERVERS="a:1-2 [::1]:3 b"\n', "utf-8"),
    ("# ours\r\n\r\nSERVERS = 'a:1, a:2, [::1]:3, b'  # four\r\n", "utf-8-sig"),
    ('export SERVERS="a:1-2\n  [::1]:3 \\\n  b:11211"', "utf-16"),
    ("SERVERS=c\nTHREADS=\nSERVERS=a:1-2 [::1]:3 b\n", "utf-8"),
])
def test_spellings_of_one_list(attempt, text, encoding):
    assert attempt(text, encoding=encoding).stdout == "a:1\na:2\n[::1]:3\nb:11211\n"


@pytest.mark.parametrize("instances, host, ports", [
    ((ROOT / "conf/fatcache.env").read_text(), "127.0.0.1", range(11211, 11213)),
    ('DEVICES="a b"\nINSTANCES=4\nADDRESS="10.0.0.5 ::1"', "10.0.0.5", range(11211, 11219)),
    ('DEVICES="a b"\nINSTANCES="1 2"\nADDRESS=0.0.0.0\nPORT=7', "127.0.0.1", range(7, 10)),
    ('ADDRESS=10.0.0.5\nOPTIONS="-m 64 --addr=::1"', "[::1]", [11211]),
], ids=["as installed", "two drives", "unequal drives", "an address in OPTIONS"])
def test_the_installed_settings_name_this_machines_instances(attempt, instances, host, ports):
    done = attempt((ROOT / "conf/fatcache-proxy.env").read_text(), instances=instances)
    assert done.stdout.split() == [f"{host}:{port}" for port in ports]


@pytest.mark.parametrize("text, words", [
    ('THREADS=2\nSERVERS="a', "line 2 of"),
    ("SERVER=a", "has SERVER, which is not one of"),
    ("SERVERS=a:2-1", "cannot have 'a:2-1'"),
    ("SERVERS=11211", "cannot have '11211'"),
    ("SERVERS=a:11211:1", "cannot have 'a:11211:1'"),
    ("SERVERS=a a:11211", "among the servers twice"),
    ("SERVERS=a:1-1000", "lower CONNECTIONS"),
    ("SERVERS=a=one", "remove each =NAME"),
    ("LISTEN=11210", "LISTEN cannot be"),
    ("LISTEN=0.0.0.0:11211", "which is one of the servers"),
    ("THREADS=0", "THREADS cannot be '0'"),
    ("TIMEOUT=500", "give it seconds"),
    ("MOVE=copy", "set both, or neither"),
    ("OLD_SERVERS=a", "MOVE cannot be ''"),
    ("OLD_SERVERS=a b\nMOVE=old", "OLD_HASH cannot be ''"),
    ("OPTIONS=-o 'a", "quote that is not closed"),
])
def test_a_mistake_is_named(attempt, text, words):
    done = attempt(text)
    assert done.returncode == 1 and words in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.parametrize("program", ["/bin/true", "/nowhere/memcached"])
def test_a_memcached_without_the_proxy_is_refused(attempt, program):
    assert "set MEMCACHED to" in attempt(f"MEMCACHED={program}", "run").stderr
