import os

import pytest

from harness import free_port
from rig import Gate, Proxy


@pytest.fixture
def start_proxy(spawn, folder):
    return lambda **settings: Proxy(spawn, folder, **settings)


@pytest.fixture
def start_memcached(spawn):
    def start():
        port = free_port()
        command = ["memcached", "-l", "127.0.0.1", "-p", port, "-U", 0, "-t", 2]
        return spawn(command + ["-u", "root"] * (os.geteuid() == 0), ("127.0.0.1", port), False)

    return start


@pytest.fixture
def gate():
    gates = []

    def before(server):
        gates.append(Gate(server))
        return gates[-1]

    yield before
    for each in gates:
        each.close()
