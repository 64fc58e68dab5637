"""--http: /metrics, /health, and the limits that it shares with the cache's own port."""

import contextlib
import os
import signal
import socket
import ssl

import pytest

from harness import (
    MB, SANITIZED, Endpoint, free_port, make_certificate, read_all, refusal, run, wait_until,
)
from web import metrics_of, request, start_with_http


def test_every_number_in_stats_is_a_metric_and_the_histogram_counts_each_read(start, make_device):
    server = start_with_http(start, device=make_device(8))
    server.fill("k", 20_000, 1000)
    server.count("k", 20_000, 1000)
    stats, metrics = server.stats(), metrics_of(server)
    for name, value in stats.items():
        base = "fatcache_" + (name[:-2] + "seconds" if name.endswith("_us") else name)
        assert isinstance(value, str) or base in metrics or base + "_total" in metrics
    assert metrics["fatcache_get_hits_total"] == stats["get_hits"] > 0
    assert metrics["fatcache_curr_items"] == stats["curr_items"]
    assert "fatcache_longest_turn_seconds" in metrics
    buckets = [value for name, value in metrics.items() if "device_read_seconds_bucket" in name]
    assert buckets == sorted(buckets) and len(buckets) > 20
    assert buckets[-1] == metrics["fatcache_device_read_seconds_count"] >= stats["hits_device"] > 0
    assert metrics["fatcache_device_write_seconds_count"] >= stats["device_writes"] > 0
    assert metrics["fatcache_request_seconds_count"] == 40_000
    assert 0 < stats["request_p50_us"] <= stats["request_p99_us"]
    assert stats["resident_memory_bytes"] / MB == pytest.approx(server.rss_mb("VmRSS"), rel=0.2)
    assert stats["tls_certificate_expiry_seconds"] == 0
    assert metrics['fatcache_curve_miss_ratio{size="1"}'] > 0.3
    assert metrics['fatcache_curve_miss_ratio{size="4"}'] < 0.05


@pytest.mark.parametrize("fault", ["damage", "truncation"])
def test_health_fails_with_the_device(start, fault):
    server = start_with_http(start)
    server.fill("k", 20_000, 1000)
    assert request(server.http_port, "/health") == (200, "ok\n")
    with open(server.device, "r+b", buffering=0) as file:
        if fault == "damage":
            os.pwrite(file.fileno(), bytes(8 * MB), MB)
        else:
            file.truncate(0)
        os.fsync(file.fileno())
    server.count("k", 20_000, 1000)
    status, text = request(server.http_port, "/health")
    assert status == 503 and ("damaged" if fault == "damage" else "failing") in text
    assert metrics_of(server)["fatcache_healthy"] == 0


def test_a_bare_port_is_on_loopback_and_there_is_none_by_default(start, make_device):
    def listening(server):
        conns = server.stats("conns")
        return {conns[name.replace("state", "addr")]
                for name, state in conns.items() if state == "conn_listening"}

    server = start_with_http(start)
    assert listening(server) == {f"tcp:127.0.0.1:{n}" for n in (server.port, server.http_port)}
    assert len(listening(start())) == 1
    device = make_device(16)
    for value in ("127.0.0.1", "0", "65536", "127.0.0.1:x", ":9180"):
        assert "--http cannot be" in refusal("-D", device, f"--http={value}")
    assert "in use" in refusal("-D", device, f"--http=127.0.0.1:{server.http_port}")


def test_it_is_served_beside_a_unix_socket(start, folder):
    server = start_with_http(start, f"--unix-socket={folder}/socket", address=folder / "socket")
    assert request(server.http_port, "/health")[0] == 200


def test_it_has_the_caches_login_and_tls(start, folder):
    make_certificate(folder / "crt", folder / "key")
    (folder / "accounts").write_text("ann:secret\n")
    server = start_with_http(start, "-Y", folder / "accounts", f"--tls-cert={folder}/crt",
                             f"--tls-key={folder}/key")
    context = ssl.create_default_context(cafile=folder / "crt")
    assert request(server.http_port, "/health", context=context)[0] == 200
    for path in ("/", "/metrics", "/status.json"):
        for login, status in ((None, 401), (b"ann:wrong", 401), (b"ann:secret", 200)):
            assert request(server.http_port, path, login, context)[0] == status
    assert b"HTTP" not in Endpoint(("127.0.0.1", server.http_port)).talk(b"GET / HTTP/1.0\r\n\r\n")


def test_the_certificates_expiry_is_the_earliest_in_its_chain_and_follows_a_reload(start, folder):
    def certify(name, days):
        run("openssl", "req", "-x509", "-key", folder / "key", "-subj", f"/CN={name}",
            "-days", days, "-out", folder / name)
        date = run("openssl", "x509", "-noout", "-enddate", "-in", folder / name).strip()
        return (folder / name).read_text(), ssl.cert_time_to_seconds(date.partition("=")[2])

    def expiry():
        return metrics_of(server)["fatcache_tls_certificate_expiry_seconds"]

    make_certificate(folder / "crt", folder / "key")
    (own, own_expiry), (issuer, issuer_expiry) = certify("own", 90), certify("issuer", 5)
    (folder / "crt").write_text(own + issuer)
    port = free_port()
    server = start(f"--http=notls:{port}", f"--tls-cert={folder}/crt", f"--tls-key={folder}/key")
    server.http_port = port
    assert expiry() == issuer_expiry
    (folder / "crt").write_text(own)
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: expiry() == own_expiry)


def test_a_loopback_port_shows_keys_only_under_its_own_address(start):
    server = start_with_http(start)
    server.ask("get secret|" * 100)
    web = Endpoint(("127.0.0.1", server.http_port))
    assert "secret" in web.ask(f"GET /status.json HTTP/1.1|Host: localhost:{server.http_port}||")
    rebound = web.ask(f"GET /status.json HTTP/1.1|Host: other.example:{server.http_port}||")
    assert '"keys_hidden_by":"host"' in rebound and "secret" not in rebound


def test_a_bare_port_may_stay_plain_beside_tls(start, folder):
    make_certificate(folder / "crt", folder / "key")
    port = free_port()
    server = start(f"--http=notls:{port}", f"--tls-cert={folder}/crt", f"--tls-key={folder}/key")
    assert request(port, "/health")[0] == 200 and f"127.0.0.1:{port} (HTTP)" in server.output()


def test_its_connections_count_against_the_limit(start, sockets):
    server = start_with_http(start, "-c", 4)
    web = Endpoint(("127.0.0.1", server.http_port))
    for _ in range(4):
        sock = sockets.enter_context(web.connect())
        sock.sendall(b"GET /health HTTP/1.1\r\n\r\n")
        assert sock.recv(MB).startswith(b"HTTP/1.1 200")
    with web.connect() as sock:
        head, _, body = read_all(sock).partition(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 503") and head.endswith(b"Content-Length: %d" % len(body))


def test_long_and_pipelined_requests_arrive_whole(start):
    web = Endpoint(("127.0.0.1", start_with_http(start).http_port))
    headers = b"".join(b"X-%d: %s\r\n" % (n, b"a" * 60) for n in range(100))
    reply = web.talk((b"GET /metrics HTTP/1.1\r\n" + headers + b"\r\n") * 200)
    assert reply.count(b"HTTP/1.1 200 OK") == reply.count(b"turn_seconds_count") == 200
    with web.connect() as sock:
        sock.sendall(b"GET /" + b"a" * 9000)
        assert read_all(sock).startswith(b"HTTP/1.1 431")


def test_clients_that_never_read_stay_within_the_transfer_memory(start, sockets):
    server = start_with_http(start, "--transfer-memory=8M")
    before = server.rss_mb()
    for _ in range(300):
        sock = sockets.enter_context(socket.socket())
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1460)
        sock.connect(("127.0.0.1", server.http_port))
        with contextlib.suppress(OSError):
            sock.sendall(b"GET /status.js HTTP/1.1\r\n\r\n" * 500)
    wait_until(lambda: metrics_of(server)["fatcache_buffer_waits_total"])
    server.fill("k", 100, 30_000)
    assert server.count("k", 100, 30_000) == 100
    assert SANITIZED or server.rss_mb() - before < 8 + 6


def test_an_address_may_be_named(start):
    port = free_port()
    start(f"--http=localhost:{port}")
    assert request(port, "/health")[0] == 200
