import contextlib
import ctypes
import os
import resource
import tempfile
from pathlib import Path

import pytest

from harness import BINARY, MB, SMALL, Process, free_port
from machine import Machine


def has_uring():
    io_uring_setup = 425
    fd = ctypes.CDLL(None).syscall(io_uring_setup, 1, ctypes.create_string_buffer(120))
    if fd >= 0:
        os.close(fd)
    return fd >= 0


@pytest.fixture(params=["uring", "aio"])
def engine(request):
    if request.param == "uring" and not has_uring():
        pytest.skip("io_uring is refused here")
    return f"--io-engine={request.param}"


@pytest.fixture
def folder():
    """On a real filesystem, which /tmp may not be."""
    with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR", "/var/tmp")) as name:
        yield Path(name)


@pytest.fixture
def make_device(folder):
    def make(size_mb, name="device"):
        with open(folder / name, "wb") as file:
            file.truncate(size_mb * MB)
        return folder / name

    return make


@pytest.fixture
def sockets():
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    with contextlib.ExitStack() as stack:
        yield stack
    resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


@pytest.fixture
def spawn(folder):
    """Starts any server. What still runs at the end must stop cleanly, which also shows leaks."""
    started = []

    def start(command, address, stops_cleanly=True, **options):
        started.append((Process(command, address, **options), stops_cleanly))
        return started[-1][0]

    yield start
    try:
        for server, stops_cleanly in started:
            if stops_cleanly and server.process.returncode is None:
                server.stop()
    finally:
        for server, _ in started:
            server.kill()


@pytest.fixture
def start(spawn, make_device):
    """Starts fatcache with SMALL's flags, and then these."""

    def start_fatcache(*flags, device=None, **options):
        port = free_port()
        device = device or make_device(64, f"device{port}")
        command = [BINARY, "-a", "127.0.0.1", "-p", port, "-D", device, *SMALL, *flags]
        server = spawn(command, options.pop("address", ("127.0.0.1", port)), **options)
        server.device, server.port = device, port
        return server

    return start_fatcache


@pytest.fixture
def machine(folder):
    with Machine(folder) as made:
        yield made


@pytest.fixture
def link(folder):
    """fatcache under the name memcached."""
    (folder / "memcached").symlink_to(BINARY)
    return folder / "memcached"


@pytest.fixture
def memcached(spawn, link, folder):
    """Starts fatcache under the name memcached, in the test's folder."""

    def start_memcached(*flags, before=(), **options):
        port = free_port()
        command = [*before, link, "-l", "127.0.0.1", "-p", port, *flags]
        return spawn(command, options.pop("address", ("127.0.0.1", port)), cwd=folder, **options)

    return start_memcached
