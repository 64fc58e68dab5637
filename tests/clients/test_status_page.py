"""The status page, in headless Chromium."""

import base64
import json
import random
import re
import signal
import tempfile

import pytest

from browser import Browser
from harness import MB, wait_until
from web import request, start_with_http

GB = 1024 * MB


@pytest.fixture(scope="module")
def browser():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        tab = Browser(profile)
        yield tab
        tab.close()


def open_page(browser, server, host="127.0.0.1", **options):
    browser.open(f"http://{host}:{server.http_port}/", **options)
    assert not re.search("NaN|undefined|Infinity", browser.evaluate("document.body.outerHTML"))
    return browser.text_of("verdict")


def await_verdict(browser, text):
    wait_until(lambda: text in browser.text_of("verdict"), 60)


def figures_of(server):
    return json.loads(request(server.http_port, "/status.json")[1])


def await_history(server):
    """Until the charts have all the requests so far."""
    keys = figures_of(server)["recent"]["keys"]
    wait_until(lambda: sum(step[2] for step in figures_of(server)["history"]) >= keys)


# The verdict, state by state.

def curve(half, today, twice, four_times, eight_times):
    ratios = {1 / 8: 0.9, 1 / 4: 0.8, 1 / 2: half, 1: today, 2: twice, 4: four_times,
              8: eight_times}
    return [[times * GB, ratio] for times, ratio in ratios.items()]


# A state changes these figures, which are those of a cache that is well. A name that is in both
# `stats` and `recent` is written with its group.
WELL = {
    "device_bytes": GB, "device_limit_bytes": GB, "device_live_bytes": GB // 4, "uptime": 3600,
    "curr_items": 250_000, "index_max_capacity": 10_000_000, "stored_bytes": 100 * GB,
    "total_items": 10**8, "elapsed_ns": 60e9, "keys": 7000, "recent.hits_memory": 6000,
    "sets": 1000, "busy_us": 0,
}
FULL_DEVICE = {"device_is_full": 1, "device_live_bytes": 0.9 * GB, "curr_items": 900_000}
FULL_INDEX = {"index_is_full": 1, "curr_items": 149_000, "index_max_capacity": 150_000,
              "device_live_bytes": 0.13 * GB, "stats.index_evictions": 5000,
              "advised_index_bytes": 17 * MB}
NO_ADVICE = {"advised_index_bytes": 0}
STEEP, FLAT = curve(0.5, 0.3, 0.2, 0.1, 0.05), curve(0.5, 0.3, 0.3, 0.3, 0.3)
EVICTED = {"recent.evictions": 9000, "device_evictions": 9000, "stats.evictions": 9000}
EMPTY = {"curr_items": 0, "device_live_bytes": 0}
HUNG = {"device_hung": 1, "healthy": 0, "device_overloaded": 1, "recent.writer_waits": 500}
CAPPED = {"max_write_rate": MB, "not_admitted": 500}

NOTHING = "Nothing limits the cache now."
IS_EMPTY = "The cache is empty, and ready."
INDEX = "Memory for the index limits the cache."
SIZE = "The size of the device limits the hit rate."
MAKES_WAY = "The device is full, and the least useful items make way for others."
CAP = "The cap on writes limits the cache."
STOPPED = "The device has stopped answering."
BEHIND = "The disk cannot keep up."
TIMING_OUT = "Requests are timing out."
TOO_LARGE = "Values are being refused as too large."

# name: (figures, tone, headlines, a pattern for the details)
STATES = {
    "well": ({}, "good", [NOTHING], "device is 25% full and the index 2.5%"),
    "new": ({**EMPTY, "keys": 0, "total_items": 0}, "idle", [IS_EMPTY], "Point a memcached client"),
    "only asked for missing counters": (
        {**EMPTY, "total_items": 0, "recent.hits_memory": 0, "sets": 0}, "idle", [IS_EMPTY],
        "Gets miss"),
    "just flushed": ({**EMPTY, **EVICTED, **CAPPED, "curve": STEEP, "recent.writer_waits": 500},
                     "idle", [IS_EMPTY], "Gets miss"),
    "refilling after a flush": ({**EVICTED, "curve": STEEP}, "good", [NOTHING], "25% full"),
    "larger than a day's load needs": (
        {"uptime": 90_000, "curve": curve(0.1, 0.1, 0.1, 0.1, 0.1)}, "good", [NOTHING],
        "as well on 512 MB"),

    "index full, between evictions": (
        FULL_INDEX, "limit", [INDEX], "149k keys, so new keys evict .* 13% full. Raise `-i` to 17"),
    "index full, and evicting": (
        {**FULL_INDEX, "recent.index_evictions": 99, "recent.writer_waits": 500}, "limit", [INDEX],
        "13% full"),
    "index about to evict": (
        {**FULL_INDEX, "stats.index_evictions": 0}, "limit", [INDEX], "will soon evict"),
    "index full, with a curve": (
        {**FULL_INDEX, "curve": FLAT, "curve_with_index_room": curve(0.2, 0.1, 0.1, 0.1, 0.1)},
        "limit", [INDEX], r"from 30% to about 10%\.$"),
    "index full, with -i under a total": (
        {**FULL_INDEX, "advised_total_memory_bytes": 2 * GB}, "limit", [INDEX],
        "Raise `-i` to 17 MB and `--total-memory` to 2048 MB to fill"),
    "index full, as memcached": (
        {**FULL_INDEX, **NO_ADVICE, "advised_total_memory_bytes": GB, "command_line": "memcached"},
        "limit", [INDEX], "Raise `-m` to 1024 MB to fill"),
    "index full, on a device that is memory": (
        {**FULL_INDEX, **NO_ADVICE, "budget_device_bytes": GB}, "limit", [INDEX], "`-m` to hold"),
    "index full, and as large as any": ({**FULL_INDEX, **NO_ADVICE}, "limit", [INDEX], "`-s`"),
    "index full, and large enough": (
        {**FULL_INDEX, **NO_ADVICE, "device_live_bytes": 0.85 * GB}, "limit", [INDEX], "few more"),
    "index and device full": (
        {**FULL_INDEX, **FULL_DEVICE, "curve": STEEP}, "limit", [SIZE], "more `-i` for the index"),

    "device full": ({**FULL_DEVICE, "curve": STEEP}, "limit", [SIZE],
                    r"30% of .* On twice .* \(2 GB\) .* about 20%\.$"),
    "device full, and only four times would help": (
        {**FULL_DEVICE, "curve": curve(0.5, 0.3, 0.29, 0.1, 0.1)}, "limit", [SIZE],
        r"twice the device \(2 GB\) that would be about 29%, and on 4 GB about 10%\.$"),
    "device full, and no size would help": (
        {**FULL_DEVICE, **EVICTED, "curve": FLAT}, "good", [MAKES_WAY],
        "twice the device .* about 30%. There is nothing to change"),
    "device full, with few gets": (FULL_DEVICE, "good", [MAKES_WAY], "too few gets"),
    "device full, just after the start": (
        {**FULL_DEVICE, "curve": STEEP, "uptime": 50}, "limit", [SIZE],
        "early estimate, from only 50 s of load"),
    "device full, after few writes": (
        {**FULL_DEVICE, "curve": FLAT, "stored_bytes": 1.5 * GB}, "good", [MAKES_WAY],
        r"early estimate, from only 1.5 GB of writes\.$"),
    "device full of dead items, under fifo": (
        {"device_is_full": 1, "eviction": "fifo", "curve": STEEP}, "limit", [SIZE],
        "only 25% of it; `--eviction=clock`"),
    "device full, and turning items away": (
        {**FULL_DEVICE, "not_admitted": 500, "curve": FLAT}, "good", [MAKES_WAY], "30% of"),
    "device full, far below its cap": (
        {**FULL_DEVICE, **CAPPED, "curve": FLAT}, "good", [MAKES_WAY], "30% of"),
    "device full, and spending credit above its cap": (
        {**FULL_DEVICE, **CAPPED, "recent.device_write_bytes": 200 * MB, "curve": STEEP}, "limit",
        [SIZE], "30% of"),
    "device full, at its cap": (
        {**FULL_DEVICE, **CAPPED, "recent.device_write_bytes": 58 * MB, "curve": STEEP}, "limit",
        [CAP, SIZE], "above 1 MB a second"),
    "capped, with room": (CAPPED, "limit", [CAP], "to the device in the last minute: 500"),

    "hung": (HUNG, "bad", [STOPPED], "With `--request-timeout`, clients would"),
    "hung, and timing out": (
        {**HUNG, "request_timeout": 50, "timeouts": 900}, "bad", [STOPPED, TIMING_OUT],
        "Gets that need the device miss.* waited 50 ms .*: 900 in the last minute.$"),
    "overloaded by reads": ({"device_overloaded": 1, "device_read_p99_us": 800_000}, "bad",
                            [BEHIND], "take 800 ms or more.*`--request-timeout` bounds"),
    "overloaded by writes": ({"device_overloaded": 1, "recent.writer_waits": 500}, "bad", [BEHIND],
                             "have had to wait"),
    "overloaded, timing out, and full": (
        {**FULL_DEVICE, "curve": STEEP, "device_overloaded": 1, "request_timeout": 50,
         "timeouts": 9}, "bad", [BEHIND, TIMING_OUT, SIZE], "come from memory. Requests that"),
    "overloaded a moment ago": (
        {"overloads": 2, "request_timeout": 50, "timeouts": 9}, "limit",
        ["The disk fell behind in the last minute.", "Requests timed out in the last minute."],
        "Raise `--request-timeout`"),
    "failing": ({"healthy": 0, "device_failing": 1, "device_errors": 3}, "bad",
                ["The device is failing."], "writes in the last minute: 3"),
    "returning damaged items": ({"healthy": 0, "recent.checksum_errors": 14_000}, "bad",
                                ["The device is failing."], "damaged: 14k"),
    "one damaged item": ({"recent.checksum_errors": 1}, "limit", ["The device has had errors."],
                         "damaged: 1"),
    "slow to write": ({"recent.writer_waits": 100}, "limit",
                      ["The disk's write speed limits the rate of sets."], "last minute: 100"),
    "out of CPU": ({"busy_us": 59e6}, "limit", ["One core limits the request rate."], "98.3% busy"),

    "every set too large": ({**EMPTY, "too_large": 1000, "item_size_max": MB}, "bad", [TOO_LARGE],
                            "100% of .* is 1 MB. Raise `--max-item-size`"),
    "some sets too large, as memcached": (
        {"too_large": 50, "command_line": "memcached"}, "limit", [TOO_LARGE], "5% of .* `-I`"),
    "a rare set too large": ({"too_large": 1}, "good", [NOTHING], "nothing to change"),
    "sets refused for memory": ({"no_memory": 100}, "limit",
                                ["Values are being refused for lack of memory."], "10% of"),
    "at the limit on connections": ({"recent.rejected_connections": 3}, "bad",
                                    ["Clients are being turned away."], "Raise `-c`"),
    "out of descriptors": ({"accepting_conns": 0}, "bad", ["New clients cannot connect."], "files"),
    "a mistyped password": ({"failed_logins": 2}, "good", [NOTHING], "nothing to change"),
    "a wrong password in use": ({"failed_logins": 80}, "limit", ["Logins are failing."], "80"),
    "certificate expired": ({"tls_certificate_expiry_seconds": 1}, "bad",
                            ["The TLS certificate has expired."], "SIGHUP"),
    "valid certificate": ({"tls_certificate_expiry_seconds": 2**40}, "good", [NOTHING], "nothing"),
}


def changed(figures, changes):
    """A copy of the daemon's figures. Each name must be one that the daemon really sends."""
    figures = json.loads(json.dumps(figures))
    groups = {"": figures, **{name: figures[name] for name in ("stats", "recent", "settings")}}
    for path, value in changes.items():
        group, _, name = path.rpartition(".")
        homes = [part for key, part in groups.items() if name in part and group in ("", key)]
        assert len(homes) == 1, f"{path} is in {len(homes)} places"
        homes[0][name] = value
    return figures


def test_each_state_has_its_verdict(start, browser):
    server = start_with_http(start)
    open_page(browser, server)
    well, wrong = changed(figures_of(server), WELL), {}
    for name, (changes, tone, headlines, pattern) in STATES.items():
        verdict = browser.evaluate(f"verdictOn({json.dumps(changed(well, changes))})")
        details = " ".join(advice["detail"] for advice in verdict)
        if ((verdict[0]["tone"], [advice["headline"] for advice in verdict]) != (tone, headlines)
                or not re.search(pattern, details) or re.search("NaN|undefined|Infinity", details)):
            wrong[name] = verdict
    assert not wrong, json.dumps(wrong, indent=1)


# The page on a real daemon.

def test_a_refused_login_is_no_outage(start, folder, browser):
    (folder / "accounts").write_text("ann:secret\n")
    server = start_with_http(start, "-Y", folder / "accounts", "--disable-dumping")
    assert open_page(browser, server, "ann:secret@127.0.0.1").startswith(IS_EMPTY)
    assert "too few gets" in browser.text_of("curve")
    for card in ("hot-gets", "prefixes"):
        assert "hidden by --disable-dumping" in browser.text_of(card)
    (folder / "accounts").write_text("ann:changed\n")
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: not browser.text_of("verdict").startswith(IS_EMPTY), 60)
    assert browser.text_of("verdict").startswith("This page needs a login.")


def test_it_follows_the_daemon_from_refused_sets_to_an_outage(start, browser):
    server = start_with_http(start)
    server.ask("incr n 1|" * 100)
    await_history(server)
    open_page(browser, server)
    assert re.search(r" 0 sets a second [1-9][\d.]* others a second", browser.text_of("figures"))
    assert "No requests" not in browser.text_of("requests")
    assert server.ask(f"set k 0 0 70000|{'x' * 70000}|" * 3).count("too large") == 3
    await_verdict(browser, f"{TOO_LARGE} 100% of")
    assert browser.evaluate("document.getElementById('verdict').className") == "bad"
    server.stop()
    await_verdict(browser, "fatcache does not answer.")


def start_with_a_full_device(start, make_device):
    server = start_with_http(start, device=make_device(8))
    server.fill("k", 16_000, 1000)
    server.count("k", 16_000, 1000)
    await_history(server)
    return server


def test_a_full_device_is_the_limit_until_it_is_flushed(start, make_device, browser):
    server = start_with_a_full_device(start, make_device)
    assert re.search(rf"{SIZE} .* twice the device \(16 MB\) .* early estimate",
                     open_page(browser, server))
    assert re.search("early estimate .* today: ", browser.text_of("curve"))
    for chart in ("hit-rate", "requests", "latency"):
        assert browser.evaluate(f"document.querySelectorAll('#{chart} .line').length") > 0
    server.ask("flush_all|")
    await_verdict(browser, IS_EMPTY)


def test_a_full_index_is_the_limit_and_today_is_the_real_miss_ratio(start, browser):
    server = start_with_http(start, "-i", 1)
    numbers = range(100_000, 250_000)  # so that all items have one size
    server.ask("".join(f"ms k{n} 9 q|123456789|" for n in numbers))
    keys = random.Random(1).choices(numbers, k=50_000)
    miss_ratio = server.ask("".join(f"mg k{n}|" for n in keys)).count("EN") / len(keys)
    verdict = open_page(browser, server)
    logged = re.search(r"give -i (\d+)", server.output())[1]
    assert re.match(f"{INDEX} .* Raise -i to {logged} MB .* Misses would fall", verdict), verdict
    today = re.search(r"with a larger index .* today: ([\d.]+)%", browser.text_of("curve"))[1]
    assert float(today) / 100 == pytest.approx(miss_ratio, abs=0.01)


def hot_keys_on(browser):
    return browser.evaluate("[...document.querySelectorAll('#hot-gets .key')]"
                            ".map((cell) => cell.textContent)")


def get_often(server, keys):
    """So that the keys rank in their order."""
    for rank, key in enumerate(keys):
        server.ask(f"mg {base64.b64encode(key).decode()} b|" * (1000 - 100 * rank))


def test_keys_stay_text_and_valid_utf_8_is_readable(start, browser):
    shown = {
        b'<img/src=x/onerror="document.title=1">\'&amp;`':
            '<img/src=x/onerror="document.title=1">\'&amp;`',
        b"\\xc3\\xa9 \0\r\n\xff": r"\x5cxc3\x5cxa9\x20\x00\x0d\x0a\xff",
        "café:東京:🐈".encode(): "café:東京:🐈",
        "hidden\u202e\u200b\u00a0\u0085\ufeff".encode():
            r"hidden\xe2\x80\xae\xe2\x80\x8b\xc2\xa0\xc2\x85\xef\xbb\xbf",
        b"invalid\xc0\xaf\xed\xa0\x80\xe6\x9d\xc3\xa9": r"invalid\xc0\xaf\xed\xa0\x80\xe6\x9dé",
    }
    server = start_with_http(start)
    get_often(server, shown)
    server.ask("get once|")
    open_page(browser, server)
    assert hot_keys_on(browser) == list(shown.values())
    assert browser.evaluate("document.images.length") == 0
    open_page(browser, server, "rebound.example")
    for card in ("hot-gets", "prefixes"):
        assert browser.text_of(card).startswith("Keys are hidden under this host name.")


def prefixes_on(browser):
    """The names of the rows, once the page has an estimate."""
    return wait_until(lambda: browser.evaluate(
        "[...document.querySelectorAll('#prefixes .key')].map((cell) => cell.textContent)"), 60)


def click_first(browser, element_id):
    browser.evaluate(f"document.querySelector('#{element_id} button').click()")
    return prefixes_on(browser)


def test_a_click_on_a_prefix_goes_down_a_level_and_prefixes_stay_text(start, browser):
    server = start_with_http(start)
    open_page(browser, server)
    wait_until(lambda: browser.text_of("prefixes") == "There are no items.")
    markup = "<img/src=x>&under=%41#+é:"
    server.fill("user:", 30, 10)
    server.fill("plain", 2, 10)
    for ending in (b"\\x41 \xff:1", b"\\x41 \xff:2", b"b:1"):
        key = base64.b64encode(markup.encode() + ending).decode()
        server.ask(f"ms {key} 1000 b|{'x' * 1000}|")
    assert wait_until(lambda: prefixes_on(browser) == [markup, "user:", "other keys"], 60)
    assert re.search(r"user: 1.19 KB 27.\d% 30 items .* All 35 items", browser.text_of("prefixes"))
    assert click_first(browser, "prefixes") == [markup + r"\x5cx41\x20\xff:", markup + "b:"]
    assert click_first(browser, "prefixes") == ["keys with no longer prefix"]
    assert "All 2 items" in browser.text_of("prefixes")
    assert browser.text_of("prefix-path") == "all keys" + markup + r"\x5cx41\x20\xff:"
    assert browser.evaluate("document.images.length") == 0
    assert click_first(browser, "prefix-path") == [markup, "user:", "other keys"]


def test_the_page_samples_no_keys_of_an_overloaded_device(start, browser):
    server = start_with_http(start)
    open_page(browser, server)
    wait_until(lambda: browser.evaluate("!prefixView.request"))
    for is_overloaded in (1, 0):
        figures = json.dumps(changed(figures_of(server), {"device_overloaded": is_overloaded}))
        assert browser.evaluate(f"prefixView.askedAt = -Infinity, show({figures}), "
                                "!prefixView.request") == is_overloaded


def test_evictions_are_shown_by_cause(start, browser):
    server = start_with_http(start)
    open_page(browser, server)
    assert "Evictions none in the last minute" in browser.text_of("usage")
    figures = changed(figures_of(server), {
        **EVICTED, "device_evictions": 6000, "not_admitted": 3000,
        "recent.not_admitted_bytes": 5 * MB, "evicted_idle_seconds": 400})
    shown = browser.evaluate(f"show({json.dumps(figures)}), byId('usage').innerText")
    assert ("of items idle for about 6 min from the device 6k for the index 0 not admitted 3k "
            "(5 MB)") in " ".join(shown.split())


LAYOUT_FAULTS = """(() => {
  const faults = document.documentElement.scrollWidth > innerWidth ? ["the page is too wide"] : [];
  for (const cell of document.querySelectorAll("td"))
    if (cell.scrollWidth > cell.clientWidth) faults.push(`cut off: ${cell.textContent}`);
  const labels = [...document.querySelectorAll("svg text, .legend > span")];
  labels.forEach((label, at) => {
    const [a, card] = [label, label.closest(".card")].map((node) => node.getBoundingClientRect());
    if (a.left < card.left || a.right > card.right) faults.push(`outside: ${label.textContent}`);
    for (const other of labels.slice(0, at)) {
      const b = other.getBoundingClientRect();
      if (a.left < b.right && b.left < a.right && a.top < b.bottom - 1 && b.top < a.bottom - 1)
        faults.push(`${label.textContent} is over ${other.textContent}`);
    }
  });
  return faults;
})()"""


def test_nothing_is_cut_off_or_overprinted_at_any_width(start, make_device, browser):
    server = start_with_a_full_device(start, make_device)
    keys = [b"long:" * 36 + ending for ending in (b"1", b"2")]
    server.ask(f"stats reset|set {'long' * 60}:1 0 0 60000|{'x' * 60_000}|")
    get_often(server, keys)
    server.count("k", 16_000, 1000)
    for width in (320, 720, 920, 1120, 1400):
        open_page(browser, server, width=width)
        assert "long" * 60 + ":" in prefixes_on(browser)
        if width in (320, 920):
            click_first(browser, "prefixes")
        # The widest labels that the curve can have.
        figures = figures_of(server)
        for point in figures["curve"]:
            point[0] *= 111
        figures["device_bytes"] *= 111
        faults = browser.evaluate(f"show({json.dumps(figures)}), {LAYOUT_FAULTS}")
        assert (width, faults) == (width, []) and "today: " in browser.text_of("curve")
        assert hot_keys_on(browser)[:2] == [key.decode() for key in keys]


def test_disable_dumping_keeps_keys_out_of_the_figures(start):
    server = start_with_http(start, "--disable-dumping")
    server.ask("set secret 0 0 1|x|" + "get secret|" * 100)
    assert "secret" not in request(server.http_port, "/status.json")[1]


def test_it_loads_nothing_from_elsewhere(start):
    server = start_with_http(start)
    paths = ("/", "/status.css", "/status.js")
    files = "".join(request(server.http_port, path)[1] for path in paths)
    assert set(re.findall(r"//\w[^\s\"')]*", files)) == {"//www.w3.org/2000/svg"}  # only a name
