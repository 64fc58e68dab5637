"""The real proxy, started as its unit starts it, and what the tests put around it."""

import contextlib
import re
import socket
import subprocess
import sys
import threading

from harness import ROOT, Endpoint, free_port, wait_until

MEMCACHED = ROOT / "build/proxy/memcached"
NO_COPIER = "--disable-watch"  # as OPTIONS; the copier finds its keys with `watch`


def listed(servers):
    return " ".join(f"127.0.0.1:{server.address[1]}" for server in servers)


class Proxy(Endpoint):
    def __init__(self, spawn, folder, **settings):
        super().__init__(("127.0.0.1", free_port()))
        self.spawn = spawn
        self.file = folder / f"proxy{self.address[1]}"
        self.tool = [sys.executable, "-B", ROOT / "scripts/proxy", f"--settings={self.file}",
                     f"--state={self.file}.state"]
        # The timeout is long, so that a busy machine makes no request fail.
        self.settings = {"LISTEN": listed([self]), "MEMCACHED": MEMCACHED, "THREADS": 2,
                         "TIMEOUT": 30}
        self.write(**settings)
        self.start()

    def write(self, **changes):
        self.settings |= changes
        self.file.write_text("".join(
            f'{name}="{listed(value) if isinstance(value, list) else value}"\n'
            for name, value in self.settings.items()
        ))

    def start(self):
        self.server = self.spawn([*self.tool, "run"], self.address, stops_cleanly=False)

    def wait_for_copier(self):
        wait_until(lambda: "the copier is ready" in self.server.output())

    def attempt(self, *words):
        return subprocess.run([*self.tool, *words], capture_output=True, text=True, timeout=120)

    def command(self, *words):
        done = self.attempt(*words)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def refusal(self, *words):
        done = self.attempt(*words)
        assert done.returncode == 1 and "Traceback" not in done.stderr, done.stderr
        return done.stderr

    def reload(self, **changes):
        self.write(**changes)
        self.command("reload")

    def counter(self, name):
        return self.stats("proxy")[f"user_{name}"]


class Gate(Endpoint):
    """Passes connections on to a server, and can hold a request back, as a slow network would."""

    def __init__(self, server):
        self.server, self.pattern = server, None
        self.is_holding, self.is_open = threading.Event(), threading.Event()
        self.listener = socket.create_server(("127.0.0.1", 0), backlog=512)
        super().__init__(self.listener.getsockname())
        threading.Thread(target=self.accept, daemon=True).start()

    def close(self):
        self.is_open.set()
        self.listener.shutdown(socket.SHUT_RDWR)
        self.listener.close()

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, far = self.listener.accept()[0], self.server.connect()
                far.settimeout(None)
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self.relay, args=ends, daemon=True).start()

    def relay(self, source, target):
        with contextlib.suppress(OSError), source:
            while data := source.recv(65536):
                if self.pattern and re.search(self.pattern, data):
                    self.pattern = None
                    self.is_holding.set()
                    self.is_open.wait()
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    @contextlib.contextmanager
    def holding(self, pattern, action):
        """Runs the action in the background, and the block while the action's request is held."""
        self.is_holding.clear()
        self.is_open.clear()
        self.pattern, results = pattern, []
        thread = threading.Thread(target=lambda: results.append(action()))
        thread.start()
        try:
            assert self.is_holding.wait(30)
            yield results
        finally:
            self.is_open.set()
            thread.join()
