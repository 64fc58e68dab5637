"""Several listening sockets, with and without TLS, and what the log shows of their clients."""

import base64
import ssl
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness import Endpoint, free_port, make_certificate, read_all, refusal, wait_until


@pytest.fixture
def tls_flags(folder):
    make_certificate(folder / "crt", folder / "key")
    return f"--tls-cert={folder}/crt", f"--tls-key={folder}/key"


@pytest.fixture
def dial(folder, tls_flags):
    context = ssl.create_default_context(cafile=folder / "crt")
    return lambda server: context.wrap_socket(server.connect(), server_hostname="127.0.0.1")


def test_a_plain_listener_stands_beside_tls(start, engine, tls_flags, dial):
    plain = Endpoint(("127.0.0.1", free_port()))
    server = start(engine, *tls_flags, "-l", f"127.0.0.1,notls:127.0.0.1:{plain.address[1]}")
    assert plain.ask("set a 0 0 1|x|") == "STORED|"

    def converse(number):
        with dial(server) if number % 2 else plain.connect() as sock:
            for _ in range(200):
                sock.sendall(b"mg a v O%d\r\n" % number)
                assert sock.recv(99) == b"VA 1 O%d\r\nx\r\n" % number

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(converse, range(8)))
    assert "VALUE" not in server.ask("get a|")
    assert f":{server.port}, 127.0.0.1:{plain.address[1]} (no TLS)\n" in server.output()


def test_one_port_cannot_be_both(tls_flags):
    assert "in use" in refusal(*tls_flags, "-l", "127.0.0.1,notls:127.0.0.1")


def test_past_the_limit_a_tls_client_gets_an_alert(start, tls_flags, dial):
    server = start(*tls_flags, "-c", 1)
    with dial(server):
        with pytest.raises(ssl.SSLError, match="ALERT_INTERNAL_ERROR"):
            dial(server)
        with server.connect() as sock:
            assert read_all(sock) == bytes.fromhex("15 0303 0002 0250")


def test_the_log_has_the_whole_of_a_binary_key(start):
    server = start("-v", 10)
    key = base64.b64encode(b"a\0b\n").decode()
    assert server.ask(f"mg {key} b|") == "EN|"
    wait_until(lambda: "mg a\\x00b\\x0a" in server.output())
