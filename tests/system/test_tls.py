"""TLS, with certificates that the test makes."""

import contextlib
import signal
import socket
import ssl
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import (
    BIG, MB, SANITIZED, make_certificate, read_all, refusal, run, value_of, wait_until, wire,
)
from manual_tls import ManualTls


@pytest.fixture(scope="module")
def pems(tmp_path_factory):
    """A folder with NAME.crt and NAME.key for the names one, two and rsa."""
    folder = tmp_path_factory.mktemp("pems")
    curve = ("ec", "-pkeyopt", "ec_paramgen_curve:P-256")
    for name, kind in (("one", curve), ("two", curve), ("rsa", ("rsa:2048",))):
        make_certificate(folder / f"{name}.crt", folder / f"{name}.key", name, kind)
    run("openssl", "pkey", "-in", folder / "one.key", "-aes128", "-passout", "pass:test",
        "-out", folder / "locked.key")
    return folder


@pytest.fixture
def start_tls(start, pems):
    return lambda *flags: start(
        *BIG, f"--tls-cert={pems}/one.crt", f"--tls-key={pems}/one.key", *flags
    )


@pytest.fixture
def context(pems):
    return ssl.create_default_context(cafile=pems / "one.crt")


def dial(server, context, **options):
    return context.wrap_socket(
        server.connect(), server_hostname="127.0.0.1", suppress_ragged_eofs=False, **options
    )


def talk(server, context, request):
    with dial(server, context) as sock:
        sock.sendall(request + b"quit\r\n")
        return read_all(sock)


def is_served(server, context):
    with contextlib.suppress(OSError):
        return talk(server, context, b"mn\r\n") == b"MN\r\n"
    return False


def stat(server, context, name):
    return int(talk(server, context, b"stats\r\n").split(b" %s " % name.encode())[1].split()[0])


def hello_of(context):
    outgoing = ssl.MemoryBIO()
    with contextlib.suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="127.0.0.1").do_handshake()
    return outgoing.read()


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_values_of_every_size_come_back_from_memory_and_the_device(start_tls, context, version):
    server = start_tls()
    context.maximum_version = version
    sizes = [0, 1, 2000, 2100, 13_000, 16_384, 33_000, 70_000] + [900_000] * 10
    values = [value_of(str(n), size) for n, size in enumerate(sizes)]
    sets = b"".join(b"ms %d %d\r\n%s\r\n" % (n, len(v), v) for n, v in enumerate(values))
    gets = b"".join(b"mg %d v\r\n" % n for n in range(len(values)))
    hits = b"".join(b"VA %d\r\n%s\r\n" % (len(v), v) for v in values)
    assert talk(server, context, sets + gets) == b"HD\r\n" * len(values) + hits
    assert stat(server, context, "device_reads") > 0


@pytest.mark.parametrize("cut", [3, 5, 6, 2000])
def test_a_record_may_begin_with_the_handshakes_last_flight(start_tls, context, cut):
    """OpenSSL's buffer then holds a part of it, and must not be freed as idle."""
    server = start_tls()
    incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
    client = context.wrap_bio(incoming, outgoing, server_hostname="127.0.0.1")

    def persist(step):
        while True:
            with contextlib.suppress(ssl.SSLWantReadError):
                return step()
            sock.sendall(outgoing.read())
            assert incoming.write(sock.recv(MB))

    with server.connect() as sock:
        persist(client.do_handshake)
        last_flight = outgoing.read()
        client.write(wire(f"ms a 4000|{'x' * 4000}|"))
        sock.sendall(last_flight + outgoing.read(cut))
        assert is_served(server, context)
        assert persist(client.read) == b"HD\r\n"


def test_a_session_is_resumed(start_tls, context):
    server = start_tls()
    with dial(server, context) as first:
        first.sendall(b"mn\r\n")
        first.recv(9)
        with dial(server, context, session=first.session) as second:
            assert second.session_reused


def test_plain_text_and_old_versions_are_refused(start_tls, context):
    server = start_tls()
    assert server.talk(b"mn\r\n") == b""
    assert "the client does not speak TLS" in server.output()
    old = ["openssl", "s_client", "-tls1_1", "-cipher", "DEFAULT@SECLEVEL=0", "-connect"]
    done = subprocess.run([*old, f"127.0.0.1:{server.port}"], input=b"", capture_output=True)
    assert b"alert protocol version" in done.stderr
    assert stat(server, context, "ssl_handshake_errors") == 2


def test_failed_handshakes_are_all_counted_and_logged_at_most_once_a_second(start_tls, context):
    server = start_tls()
    for _ in range(200):
        assert server.talk(b"mn\r\n") == b""
    lines = server.output().count("a TLS handshake failed")
    assert 1 <= lines <= stat(server, context, "uptime") + 1
    assert stat(server, context, "ssl_handshake_errors") == 200


def test_a_ca_admits_only_the_clients_that_it_signed(start_tls, pems):
    server = start_tls(f"--tls-ca={pems}/two.crt")
    for name in (None, "one", "two"):
        context = ssl.create_default_context(cafile=pems / "one.crt")
        if name:
            context.load_cert_chain(pems / f"{name}.crt", pems / f"{name}.key")
        assert is_served(server, context) == (name == "two")


def test_hup_takes_a_new_certificate_and_not_a_bad_one(start, pems, folder, context):
    def install(cert, key, words):
        both.write_bytes((pems / cert).read_bytes() + (pems / key).read_bytes())
        server.process.send_signal(signal.SIGHUP)
        wait_until(lambda: words in server.output())

    both = folder / "both.pem"
    both.write_bytes((pems / "one.crt").read_bytes() + (pems / "one.key").read_bytes())
    server = start(f"--tls-cert={both}")
    with dial(server, context) as earlier:
        install("two.crt", "one.key", "keeping the old certificate: the key in")
        assert is_served(server, context)
        install("two.crt", "two.key", "reloaded the certificate")
        assert not is_served(server, context)
        assert is_served(server, ssl.create_default_context(cafile=pems / "two.crt"))
        earlier.sendall(b"mn\r\n")
        assert earlier.recv(9) == b"MN\r\n"


@pytest.mark.parametrize(
    "cert, key, ca, words",
    [
        ("absent", "one.key", "one.crt", "absent: No such file or directory; give --tls-cert"),
        ("one.key", "one.key", "one.crt", "cannot read a certificate from"),
        ("one.crt", "absent", "one.crt", "absent: No such file or directory; give --tls-key"),
        ("one.crt", "one.crt", "one.crt", "cannot read a key from"),
        ("one.crt", "two.key", "one.crt", "does not match the certificate"),
        ("one.crt", "rsa.key", "one.crt", "does not match the certificate"),
        ("one.crt", "locked.key", "one.crt", "has a passphrase"),
        ("one.crt", "one.key", "absent", "absent: No such file or directory; give --tls-ca"),
        ("one.crt", "one.key", "one.key", "cannot read certificates from"),
    ],
)
def test_a_wrong_file_is_refused_with_the_cause_and_the_fix(pems, folder, cert, key, ca, words):
    flags = (f"--tls-cert={pems / cert}", f"--tls-key={pems / key}", f"--tls-ca={pems / ca}")
    assert words in refusal("-D", folder / "new", "--device-size=64M", *flags)
    assert not (folder / "new").exists()


@pytest.mark.parametrize("length", [0, 3, 100])
def test_a_hello_that_never_ends_costs_nothing(start_tls, context, sockets, length):
    server = start_tls("--transfer-memory=1m")
    for _ in range(500):
        sockets.enter_context(server.connect()).sendall(hello_of(context)[:length])
    assert is_served(server, context)
    assert stat(server, context, "buffer_waits") == 0


def test_handshakes_that_stall_cost_the_stated_memory_and_lose_it(start_tls, context, sockets):
    count, transfer_mb = 1000, 8
    server = start_tls(f"--transfer-memory={transfer_mb}m")
    established, hello = sockets.enter_context(dial(server, context)), hello_of(context)
    before = server.rss_mb("VmRSS")
    for _ in range(count):
        sockets.enter_context(server.connect()).sendall(hello)
    established.sendall(b"mn\r\n")
    assert established.recv(9) == b"MN\r\n"
    wait_until(lambda: stat(server, context, "buffer_reclaims") > 0)
    assert stat(server, context, "ssl_handshake_errors") > 0
    assert SANITIZED or server.rss_mb() - before < transfer_mb / 2 + count * 1024 / MB


def test_one_thread_may_begin_many_handshakes_and_finish_them_slowly(start_tls, context, sockets):
    """There is memory for ten at a time, and the last waits longer than a stalled one may."""
    server = start_tls("--transfer-memory=4m")
    clients = [ManualTls(sockets.enter_context(server.connect()), context) for _ in range(200)]
    for client in clients:
        time.sleep(0.02)
        client.finish(client.tls.do_handshake)
    assert stat(server, context, "ssl_handshake_errors") == 0


def test_part_of_a_record_keeps_a_connection_from_being_idle(start_tls, context, sockets):
    server = start_tls("--idle-timeout=2")
    client = ManualTls(sockets.enter_context(server.connect()), context)
    client.finish(client.tls.do_handshake)
    client.tls.write(wire(f"set a 0 0 9000|{'x' * 9000}|"))
    record = client.outgoing.read()
    for at in range(0, len(record), 200):
        client.sock.sendall(record[at:at + 200])
        time.sleep(0.1)
    assert client.finish(client.tls.read) == b"STORED\r\n"


def test_readers_that_let_go_within_a_record_get_their_values(start_tls, context, sockets):
    server = start_tls("--transfer-memory=2m")
    values = [value_of(str(n), 13_000 + n % 3 * n * 9_000) for n in range(40)]
    sets = (b"ms %d %d\r\n%s\r\n" % (n, len(value), value) for n, value in enumerate(values))
    talk(server, context, b"".join(sets))
    talk(server, context, b"".join(wire(f"ms f{n} 100000 q|{'x' * 100_000}|") for n in range(120)))
    request = wire("".join(f"mg {n} u v|" for n in range(40)) + "quit|")
    clients = []
    for _ in range(30):
        plain = server.connect_over_ethernet()
        clients.append(context.wrap_socket(plain, server_hostname="127.0.0.1"))
        sockets.enter_context(clients[-1]).sendall(request)
    readers = [client.makefile("rb") for client in clients]
    for value in values:
        for reader in readers:
            expected = b"VA %d\r\n%s\r\n" % (len(value), value)
            assert reader.read(len(expected)) == expected
    assert stat(server, context, "buffer_releases") > 0


def test_an_overlong_hello_is_refused(start_tls):
    server = start_tls()
    with server.connect() as sock:
        sock.sendall(b"\x16\x03\x01\x00\x04\x01\x01\xff\xff")
        assert read_all(sock) == b""
    assert "hello is too long" in server.output()


def test_a_second_hello_may_not_announce_more_than_it_brings(start_tls):
    def vector(size, content):
        return len(content).to_bytes(size, "big") + content

    def record(content):
        return b"\x16\x03\x03" + vector(2, content)

    # TLS 1.3, P-256 and ECDSA, with no key share: the server must ask for another hello.
    extensions = {43: "020304", 10: "00020017", 13: "00020403", 51: "0000"}
    listed = (n.to_bytes(2, "big") + vector(2, bytes.fromhex(v)) for n, v in extensions.items())
    hello = b"\x03\x03" + bytes(33) + bytes.fromhex("000213010100") + vector(2, b"".join(listed))
    server = start_tls()
    with server.connect() as sock:
        sock.sendall(record(b"\x01" + vector(3, hello)))
        assert sock.recv(1) == b"\x16"
        sock.sendall(record(b"\x01\x01\xff\xff"))
        read_all(sock)
    assert "handshake is too long" in server.output()


def test_a_crowd_with_too_little_memory_is_served(start_tls, context):
    server = start_tls("--transfer-memory=2m")

    def converse(n):
        value = value_of(str(n), 3000 + n * 14_000)
        line = wire(f"get {n}" + " absent" * (n * 500) + "|")
        reply = talk(server, context, b"ms %d %d\r\n%s\r\n" % (n, len(value), value) + line)
        return reply == b"HD\r\nVALUE %d 0 %d\r\n%s\r\nEND\r\n" % (n, len(value), value)

    with ThreadPoolExecutor(60) as pool:
        assert all(pool.map(converse, range(60)))
    assert stat(server, context, "buffer_waits") > 0


@pytest.mark.skipif(SANITIZED, reason="measures memory")
def test_a_connection_costs_no_more_than_is_stated(start_tls, context, sockets):
    count = 500
    server = start_tls()
    assert is_served(server, context)
    before, clients = server.rss_mb("VmRSS"), []
    for _ in range(count):
        clients.append(sockets.enter_context(dial(server, context)))
        clients[-1].sendall(b"mn\r\n")
        assert clients[-1].recv(9) == b"MN\r\n"
    assert (server.rss_mb("VmRSS") - before) * 1024 / count < 20
    for client in clients:  # most of a record
        socket.socket.sendall(client, b"\x17\x03\x03\x40\x00" + bytes(16_000))
    assert is_served(server, context)
    assert (server.rss_mb("VmRSS") - before) * 1024 / count < 20 + 17


def test_a_stop_answers_what_has_arrived_and_waits_for_no_handshake(start_tls, context):
    server = start_tls()
    with dial(server, context) as sock, server.connect() as silent:
        sock.sendall(b"mn\r\n")
        assert sock.recv(9) == b"MN\r\n"
        with server.paused():
            sock.sendall(b"mn\r\n" * 5000)
            server.process.terminate()
        assert read_all(sock) == b"MN\r\n" * 5000
        assert read_all(silent) == b""
    assert server.process.wait(30) == 0
