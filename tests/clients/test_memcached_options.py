"""Our reading of memcached's command line, against memcached's own help and its own files."""

import os
import re
import signal
import subprocess

import pytest

from harness import MB, free_port, run, wait_until

REFUSED = {"-M", "-C", "-S", "sock_cookie_id"}
VALUES = {"-p": "1", "-U": "0", "-B": "auto", "-I": "2m", "-l": "127.0.0.1", "ext_path": "a:1G"}


def test_each_option_in_memcacheds_help_is_taken_or_refused_by_name(link):
    """With -V, the line is read and nothing is started."""
    text = run("memcached", "-h")
    lines = {}
    for letter, name, value in re.findall(r"(?m)^(-\w)\b,? +(--[\w-]+)?(=?<)?", text):
        has_value = value or letter in ("-R", "-N", "-o")
        words = ["modern" if letter == "-o" else VALUES.get(letter, "1")] if has_value else []
        lines[letter] = [[letter, *words]] + [[name, *words]] * bool(name)
    for name in re.findall(r"(?m)^   - (\w+):", text):
        lines[name] = [["-o", f"{name}={VALUES.get(name, '1')}"]]
    assert len(lines) > 70

    refused = set()
    for option, forms in lines.items():
        for words in forms:
            command = [link, "-V", "-Z", "-o", "ssl_chain_cert=a", *words]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                assert option in done.stderr and "is not supported" in done.stderr, words
                refused.add(option)
    assert REFUSED <= refused
    assert all(option in REFUSED or option.startswith("proxy_") for option in refused)


def test_the_file_that_extstore_has_written_is_taken_over(spawn, link, folder):
    port = free_port()
    flags = ["-l", "127.0.0.1", "-p", port, *["-u", "root"] * (os.geteuid() == 0), "-o",
             f"ext_page_size=8,ext_wbuf_size=2,ext_item_age=1,ext_path={folder}/file:128M"]
    old = spawn(["memcached", *flags], ("127.0.0.1", port), False)
    old.fill("k", 2000, 10_000)
    wait_until(lambda: (folder / "file").stat().st_blocks * 512 > MB)
    names = {name for name in old.stats() if "extstore" in name}
    old.kill()
    new = spawn([link, *flags], ("127.0.0.1", port))
    assert len(names) > 20 and names <= set(new.stats())
    assert new.count("k", 2000, 10_000) == 0 and "taking over" in new.output()
    assert new.stats("settings")["device_size"] == 128 * MB


@pytest.mark.parametrize("stop", [signal.SIGUSR1, signal.SIGTERM])
def test_no_value_comes_back_after_memcached_has_served_in_between(spawn, link, folder, stop):
    port = free_port()
    flags = ["-l", "127.0.0.1", "-p", port, *["-u", "root"] * (os.geteuid() == 0), "-e", "memory"]
    for extstore in (["-o", "ext_path=file:64M"], []):
        ours = spawn([link, *flags, *extstore], ("127.0.0.1", port), cwd=folder)
        assert ours.ask("set a 0 0 3|old|") == "STORED|"
        ours.stop()
        theirs = spawn(["memcached", *flags], ("127.0.0.1", port), False, cwd=folder)
        assert theirs.ask("get a|set a 0 0 3|new|") == "END|STORED|"
        theirs.process.send_signal(stop)
        theirs.process.wait(60)
        ours = spawn([link, *flags, *extstore], ("127.0.0.1", port), cwd=folder)
        assert ours.ask("get a|") == "END|"
        ours.stop()
