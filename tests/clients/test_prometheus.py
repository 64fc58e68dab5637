"""/metrics and the alert rules, against Prometheus itself."""

import contextlib
import json
import re
import urllib.parse

from harness import ROOT, free_port, run, wait_until
from web import metrics_of, program, request, start_with_http

RULES = ROOT / "conf/fatcache-alerts.yml"


def test_promtool_finds_nothing_wrong_with_the_metrics(start):
    server = start_with_http(start)
    server.fill("k", 5000, 1000)
    server.count("k", 5000, 1000)
    text = request(server.http_port, "/metrics")[1]
    assert "curve_miss_ratio" in text
    assert run(program("promtool"), "check", "metrics", input=text).strip() == ""


def test_the_rules_fire_when_they_should_and_name_only_real_metrics(start):
    assert "SUCCESS" in run(program("promtool"), "test", "rules", ROOT / "tests/alerts.yml")
    named = set(re.findall(r"fatcache_\w+", RULES.read_text()))
    assert len(named) > 5 and named <= set(metrics_of(start_with_http(start)))


def test_prometheus_scrapes_it_with_a_login(start, spawn, folder):
    (folder / "accounts").write_text("ann:secret\n")
    server = start_with_http(start, "-Y", folder / "accounts")
    server.ask("set login 0 0 10|ann secret|get a b c|")
    (folder / "prometheus.yml").write_text(json.dumps({
        "rule_files": [str(RULES)],
        "scrape_configs": [{
            "job_name": "fatcache",
            "scrape_interval": "1s",
            "basic_auth": {"username": "ann", "password": "secret"},
            "static_configs": [{"targets": [f"127.0.0.1:{server.http_port}"]}],
        }],
    }))
    port = free_port()
    spawn([program("prometheus"), f"--config.file={folder}/prometheus.yml",
           f"--storage.tsdb.path={folder}/data", f"--web.listen-address=127.0.0.1:{port}"],
          ("127.0.0.1", port), stops_cleanly=False)

    def query(expression):
        with contextlib.suppress(json.JSONDecodeError):  # while it is starting
            body = request(port, "/api/v1/query?query=" + urllib.parse.quote(expression))[1]
            return [float(row["value"][1]) for row in json.loads(body)["data"]["result"]]

    assert wait_until(lambda: query("fatcache_get_misses_total"), 90) == [3]
    # A scrape that times out hides every series until the next one.
    median = "histogram_quantile(0.5, fatcache_turn_seconds_bucket)"
    assert wait_until(lambda: query(median))[0] > 0
