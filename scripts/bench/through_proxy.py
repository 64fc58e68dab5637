"""fatcache behind memcached's built-in proxy, as fatcache-proxy runs it."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from capped_disk import shell
from servers import Lab, Server, unused_port


@contextlib.contextmanager
def proxy_before(lab: Lab, server: Server) -> Iterator[Server]:
    """The proxy has one thread, on the server's core."""
    shell("scripts/fetch-proxy")
    port = unused_port()
    settings = {
        "LISTEN": f"127.0.0.1:{port}", "SERVERS": f"127.0.0.1:{server.port}", "THREADS": 1,
        "MEMCACHED": "build/proxy/memcached",
    }
    with tempfile.TemporaryDirectory(dir=lab.folder) as folder:
        path = Path(folder, "settings")
        path.write_text("".join(f'{name}="{value}"\n' for name, value in settings.items()))
        tool = [sys.executable, "scripts/proxy", f"--settings={path}", f"--state={folder}"]
        with Server([*tool, "run"], port=port) as proxy:
            yield proxy
