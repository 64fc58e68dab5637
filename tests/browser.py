"""Headless Chromium, driven through its DevTools protocol over a pair of pipes."""

import itertools
import json
import os
import select
import subprocess

from harness import wait_until
from web import program

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --no-proxy-server
    --disable-background-networking --disable-component-update --remote-debugging-pipe""".split()


class Browser:
    """One tab. Every name under .example leads to 127.0.0.1, and no other name leads anywhere."""

    def __init__(self, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", "--host-resolver-rules="
                 "MAP *.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        flags += ["--no-sandbox"] * (os.geteuid() == 0)  # it will not start as root without this
        # Chromium reads commands from descriptor 3, and writes to descriptor 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1', "sh", program("chromium")]
        self.process = subprocess.Popen([*command, *flags, "about:blank"], bufsize=0,
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.ids, self.received, self.session = itertools.count(1), b"", {}
        tab = self.call("Target.createTarget", url="about:blank")
        self.session = self.call("Target.attachToTarget", **tab, flatten=True)

    def close(self):
        self.process.stdin.close()  # on which it quits
        self.process.wait(60)
        self.process.stdout.close()

    def receive(self):
        while b"\0" not in self.received:
            assert select.select([self.process.stdout], [], [], 120)[0], "Chromium does not answer"
            more = self.process.stdout.read(1 << 16)
            assert more, "Chromium has ended"
            self.received += more
        message, _, self.received = self.received.partition(b"\0")
        return json.loads(message)

    def call(self, method, **params):
        request = {"id": next(self.ids), "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (reply := self.receive()).get("id") != request["id"]:
            pass
        assert "result" in reply, reply
        return reply["result"]

    def evaluate(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def text_of(self, element_id):
        """An element's text, with one space between its parts. Empty if there is none yet."""
        text = self.evaluate(f"document.getElementById('{element_id}')?.innerText ?? ''")
        return " ".join(text.split())

    def open(self, url, width=1280):
        """Loads the status page, and waits until it has a verdict."""
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900,
                  deviceScaleFactor=1, mobile=False)
        self.evaluate("document.body?.remove()")
        self.call("Page.navigate", url=url)
        wait_until(lambda: self.text_of("verdict"), 120)
