"""/metrics, the alert rules and the dashboard, against Prometheus itself."""

import json
import math
import re
import urllib.parse

from harness import ROOT, free_port, make_certificate, run, wait_until
from web import metrics_of, program, request, start_with_http

RULES = ROOT / "conf/fatcache-alerts.yml"
DASHBOARD = ROOT / "conf/fatcache-dashboard.json"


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
    served = {name.partition("{")[0] for name in metrics_of(start_with_http(start))}
    assert len(named) > 5 and named <= served


def start_prometheus(spawn, folder, http_port, **scrape_options):
    """Returns a function from an expression to its values, which is None until Prometheus is up."""
    (folder / "prometheus.yml").write_text(json.dumps({
        "rule_files": [str(RULES)],
        "scrape_configs": [{
            "job_name": "fatcache",
            "scrape_interval": "1s",
            "static_configs": [{"targets": [f"127.0.0.1:{http_port}"]}],
            **scrape_options,
        }],
    }))
    port = free_port()
    spawn([program("prometheus"), f"--config.file={folder}/prometheus.yml",
           f"--storage.tsdb.path={folder}/data", f"--web.listen-address=127.0.0.1:{port}"],
          ("127.0.0.1", port), stops_cleanly=False)

    def query(expression):
        status, body = request(port, "/api/v1/query?query=" + urllib.parse.quote(expression))
        if status == 503:
            return None
        assert status == 200, f"{expression}: {body}"
        return [float(row["value"][1]) for row in json.loads(body)["data"]["result"]]

    return query


def test_prometheus_scrapes_it_with_a_login(start, spawn, folder):
    (folder / "accounts").write_text("ann:secret\n")
    server = start_with_http(start, "-Y", folder / "accounts")
    server.ask("set login 0 0 10|ann secret|get a b c|")
    query = start_prometheus(spawn, folder, server.http_port,
                             basic_auth={"username": "ann", "password": "secret"})
    assert wait_until(lambda: query("fatcache_get_misses_total"), 90) == [3]
    # A scrape that times out hides every series until the next one.
    median = "histogram_quantile(0.5, fatcache_turn_seconds_bucket)"
    assert wait_until(lambda: query(median))[0] > 0


def queries_of(dashboard):
    """Each panel's queries, with the values that Grafana would give the variables."""
    values = {"$job": "fatcache", "$instance": "127.0.0.1:.*", "$__rate_interval": "5m"}
    for panel in dashboard["panels"]:
        assert panel["targets"] and panel["datasource"]["uid"] == "${datasource}"
        for target in panel["targets"]:
            yield re.sub(r"\$\w+", lambda variable: values[variable[0]], target["expr"])
    for variable in dashboard["templating"]["list"]:
        if variable["type"] == "query":
            series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            yield f'count by ({label}) ({series.replace("$job", values["$job"])})'


def test_each_query_of_the_dashboard_returns_data(start, spawn, folder):
    make_certificate(folder / "crt", folder / "key")
    port, http_port = free_port(), free_port()
    server = start(f"--http=notls:{http_port}", "-a", f"notls:127.0.0.1:{port}",
                   f"--tls-cert={folder}/crt", f"--tls-key={folder}/key",
                   address=("127.0.0.1", port))
    query = start_prometheus(spawn, folder, http_port)
    wait_until(lambda: query("fatcache_uptime"), 90)  # a rate needs a sample from before the load
    server.fill("k", 10_000, 1000)
    server.count("k", 10_000, 1000)
    wait_until(lambda: query("fatcache_cmd_get_total") == [10_000])

    def has_data(expression):
        values = query(expression)
        return values and all(map(math.isfinite, values))

    queries = list(queries_of(json.loads(DASHBOARD.read_text())))
    assert len(queries) > 40
    for expression in queries:
        print(expression)  # the last line names the query that fails
        wait_until(lambda: has_data(expression))
