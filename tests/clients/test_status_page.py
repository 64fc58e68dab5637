"""The status page, in headless Chromium."""

import base64
import html
import http.server
import json
import re
import threading

import pytest

from harness import wait_until
from web import render, request, start_with_http


def text_of(markup, element_id):
    part = re.search(rf'id="{element_id}"[^>]*>(.*?)</section>', markup, re.S)[1]
    return html.unescape(re.sub(r"<[^>]*>", "", part))


def page_of(server):
    return render(f"http://127.0.0.1:{server.http_port}/")


def figures_of(server):
    return json.loads(request(server.http_port, "/status.json")[1])


def test_an_empty_cache_says_so_behind_a_login(start, folder):
    (folder / "accounts").write_text("ann:secret\n")
    server = start_with_http(start, "-Y", folder / "accounts", "--disable-dumping")
    page = render(f"http://ann:secret@127.0.0.1:{server.http_port}/")
    assert text_of(page, "verdict").startswith("The cache is empty")
    assert "too few gets" in text_of(page, "curve")
    assert "hidden by --disable-dumping" in text_of(page, "hot-gets")
    assert not re.search("NaN|undefined|Infinity", page)


def test_a_full_device_is_named_as_the_limit_and_keys_stay_text(start, make_device):
    server = start_with_http(start, device=make_device(8))
    server.fill("k", 16_000, 1000)
    server.count("k", 16_000, 1000)
    key = b'<img/src=x/onerror="document.title=1">\'&amp;\\\0\r\n\xff'
    server.ask(f"mg {base64.b64encode(key).decode()} b|" * 500)
    wait_until(lambda: any(step[4] for step in figures_of(server)["history"]))
    page = page_of(server)
    assert text_of(page, "verdict").startswith("The size of the device limits the hit rate.")
    assert "On a device of 16 MB" in text_of(page, "verdict")
    assert "today: " in text_of(page, "curve")
    assert all('class="line ' in page.partition(f'id="{chart}"')[2].partition("</section>")[0]
               for chart in ("hit-rate", "requests", "latency"))
    shown = r'''<img/src=x/onerror="document.title=1">'&amp;\x5c\x00\x0d\x0a\xff'''
    assert text_of(re.sub(r' title="[^"]*"', "", page), "hot-gets").startswith(shown)
    assert not re.search("NaN|undefined|Infinity", page)


def test_a_full_index_is_named_as_the_limit(start):
    server = start_with_http(start, "-i", 1)
    server.fill("k", 100_000, 10)
    verdict = text_of(page_of(server), "verdict")
    assert re.match(r"Memory for the index.* Raise --total-memory .* by about \d+ MB", verdict)


def test_disable_dumping_keeps_keys_out_of_the_figures(start):
    server = start_with_http(start, "--disable-dumping")
    server.ask("set secret 0 0 1|x|get secret|")
    assert "secret" not in request(server.http_port, "/status.json")[1]


def test_it_loads_nothing_from_elsewhere(start):
    server = start_with_http(start)
    paths = ("/", "/status.css", "/status.js")
    files = "".join(request(server.http_port, path)[1] for path in paths)
    assert set(re.findall(r"//\w[^\s\"')]*", files)) == {"//www.w3.org/2000/svg"}  # only a name


@pytest.mark.parametrize("stats, recent, headlines", [
    ({"device_hung": 1, "healthy": 0, "device_overloaded": 1}, {"rejected_connections": 3},
     ["has stopped answering", "cannot keep up. Requests are waiting", "being turned away"]),
    ({"healthy": 0}, {"checksum_errors": 14_000, "not_admitted": 5, "evictions": 5,
                      "busy_us": 59e6, "elapsed_ns": 60e9},
     ["is failing", "cap on writes", "One core"]),
    ({"healthy": 0}, {"writer_waits": 100}, ["is failing", "write speed limits"]),
    (None, None, ["does not answer"]),
])
def test_it_updates_itself_when_trouble_comes(start, stats, recent, headlines):
    """A stand-in serves the real files and figures, and from the second fetch on changes those."""
    server = start_with_http(start)
    fetches = []

    class StandIn(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            status, body = request(server.http_port, self.path)
            fetches.append(self.path)
            if self.path == "/status.json" and fetches.count(self.path) > 1:
                figures = json.loads(body)
                figures["stats"].update(stats or {})
                figures["recent"].update(recent or {})
                status, body = 200 if stats else 502, json.dumps(figures)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body.encode())

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), StandIn) as stand_in:
        threading.Thread(target=stand_in.serve_forever, daemon=True).start()
        page = render(f"http://127.0.0.1:{stand_in.server_port}/", 3000)
        stand_in.shutdown()
    assert re.search(".*".join(headlines), text_of(page, "verdict"))
    assert 'id="verdict" role="status" class="bad"' in page
