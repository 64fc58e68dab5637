"""Accounts and certificates: their reload, their dates and their revocation."""

import contextlib
import os
import signal
import ssl
import time

import pytest

from harness import Endpoint, run, wait_until
from machine import attempt, needs_root
from manual_tls import ManualTls

DAY = 24 * 60 * 60


def reload(server, word):
    """Sends SIGHUP, and returns what the log then says."""
    before = len(server.output())
    server.process.send_signal(signal.SIGHUP)
    wait_until(lambda: word in server.output()[before:])
    return server.output()[before:]


def passwords_that_work(server):
    return [word for word in ("old", "new") if server.ask(f"set a 0 0 7|ann {word}|") == "STORED|"]


def test_sighup_reloads_the_accounts_and_a_bad_file_keeps_the_old(start, folder):
    file = folder / "accounts"
    file.write_text("ann:old\n")
    server = start("-Y", file)
    file.write_text("ann:new\n")
    assert "reloaded" in reload(server, "accounts") and passwords_that_work(server) == ["new"]
    for spoil in (lambda: file.write_text("ann:old\nno colon\n"), lambda: file.write_text(""),
                  file.unlink, lambda: os.mkfifo(file)):
        spoil()
        assert "keeping" in reload(server, "accounts") and passwords_that_work(server) == ["new"]


@pytest.mark.parametrize("line, warning", [
    (b"#bob:secret", "begins with #"), (b"bob:secret\xe9", "is not valid UTF-8"),
    (b"bob:secret\xc0\xaf", "is not valid UTF-8"),
    (b"bob:secret\xed\xa0\x80", "is not valid UTF-8"),
    (b"bob:secret\xe9ab", "is not valid UTF-8"), ("b#b:sécret€😀".encode(), None),
])
def test_a_surprising_account_gets_a_warning(start, folder, line, warning):
    file = folder / "accounts"
    file.write_bytes(b"ann:old\n" + line + b"\n")
    server = start("-Y", file)
    for log in (server.output(), reload(server, "reloaded")):
        assert f"line 2 of {file} {warning}" in log if warning else "line 2" not in log
        assert "secret" not in log


class Authority:
    """Makes NAME.crt and NAME.key in a folder, with `openssl ca` for the sake of its dates."""

    def __init__(self, folder):
        self.folder = folder
        (folder / "index").touch()
        (folder / "ca.cnf").write_text(
            "[ca]\ndefault_ca=ours\n[ours]\ndatabase=index\nnew_certs_dir=.\nrand_serial=yes\n"
            "serial=serial\ndefault_md=sha256\npolicy=any\nunique_subject=no\n"
            "[any]\ncommonName=supplied\n[authority]\nbasicConstraints=critical,CA:true\n"
            "[leaf]\nsubjectAltName=IP:127.0.0.1\n")
        self.issue("root", "root", "authority")
        self.issue("server", "root")

    def ca(self, issuer, *arguments):
        return run("openssl", "ca", "-config", "ca.cnf", "-batch", "-cert", f"{issuer}.crt",
                   "-keyfile", f"{issuer}.key", *arguments, cwd=self.folder)

    @staticmethod
    def date(seconds):
        return time.strftime("%y%m%d%H%M%SZ", time.gmtime(time.time() + seconds))

    def issue(self, name, issuer, kind="leaf", begins=-2 * DAY, ends=DAY):
        run("openssl", "req", "-nodes", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
            "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", "request", cwd=self.folder)
        self.ca(issuer, *["-selfsign"] * (name == issuer), "-in", "request", "-notext",
                "-extensions", kind, "-startdate", self.date(begins), "-enddate", self.date(ends),
                "-out", f"{name}.crt")

    def revoke(self, name, issuer, begins=-2 * DAY, ends=DAY):
        self.ca(issuer, "-revoke", f"{name}.crt")
        self.ca(issuer, "-gencrl", "-crl_lastupdate", self.date(begins), "-crl_nextupdate",
                self.date(ends), "-out", f"{issuer}.crl")

    def trust(self, *names):
        (self.folder / "trusted").write_text("".join((self.folder / n).read_text() for n in names))
        return f"--tls-ca={self.folder}/trusted"


@pytest.fixture
def authority(folder):
    return Authority(folder)


@pytest.fixture
def start_tls(start, authority, folder):
    return lambda *flags, **options: start(
        f"--tls-cert={folder}/server.crt", f"--tls-key={folder}/server.key", *flags, **options)


class Client:
    def __init__(self, folder, name=None, version=ssl.TLSVersion.TLSv1_3):
        self.context = ssl.create_default_context(cafile=folder / "root.crt")
        self.context.maximum_version = version
        self.session = self.was_resumed = None
        if name:
            self.context.load_cert_chain(folder / f"{name}.crt", folder / f"{name}.key")

    def ask(self, server: Endpoint, line="mn"):
        """None if it is not served. Resumes the last session that was."""
        with contextlib.suppress(OSError), self.context.wrap_socket(
                server.connect(), server_hostname="127.0.0.1", session=self.session) as sock:
            sock.sendall(line.encode() + b"\r\n")
            if reply := sock.recv(999).decode().strip():
                self.session, self.was_resumed = sock.session, sock.session_reused
                return reply


@pytest.mark.parametrize("dates", [{"ends": -DAY}, {"begins": DAY, "ends": 2 * DAY}])
def test_a_reload_never_replaces_a_good_certificate_with_one_out_of_date(
        start_tls, authority, folder, dates):
    server = start_tls()
    authority.issue("server", "root", **dates)
    assert "keeping the old certificate" in reload(server, "has expired or is not valid yet")
    assert Client(folder).ask(server, "refresh_certs").startswith("SERVER_ERROR")
    assert "warning: the certificate in" in start_tls().output()


def test_refresh_certs_reloads(start, start_tls, authority, folder):
    server = start_tls()
    authority.issue("server", "root", ends=9 * DAY)
    client = Client(folder)
    assert client.ask(server, "refresh_certs") == "OK"
    served = ssl.get_server_certificate(server.address)
    assert served == (folder / "server.crt").read_text()
    assert start().ask("refresh_certs|") == "ERROR|"


def test_a_session_is_not_resumed_once_its_certificate_has_expired(start_tls, authority, folder):
    server = start_tls(authority.trust("root.crt"))
    authority.issue("lasting", "root")
    valid_until = time.time() + 3  # a certificate's dates are rounded down
    authority.issue("brief", "root", ends=4)
    expired_at = time.time() + 4
    versions = (ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3)
    lasting, brief = ([Client(folder, name, v) for v in versions] for name in ("lasting", "brief"))
    served = [client.ask(server) for client in 3 * (brief + lasting)]
    if None in served and time.time() > valid_until:
        pytest.skip("the machine is too busy for a certificate this brief")
    assert all(client.was_resumed for client in brief + lasting)
    wait_until(lambda: time.time() > expired_at + 0.1)
    assert [client.ask(server) for client in brief + lasting] == [None, None, "MN", "MN"]
    assert all(client.was_resumed for client in lasting)
    assert "certificate has expired" in server.output()


def test_a_revocation_list_is_obeyed_and_other_authorities_need_none(start_tls, authority, folder):
    authority.issue("other", "other", "authority")
    for name, issuer in (("ann", "root"), ("bob", "root"), ("cy", "other")):
        authority.issue(name, issuer)
    clients = [Client(folder, name) for name in ("ann", "bob", "cy")]
    server = start_tls(authority.trust("root.crt", "other.crt"))
    assert [client.ask(server) for client in clients] == ["MN", "MN", "MN"]
    authority.revoke("bob", "root")
    authority.trust("root.crt", "other.crt", "root.crl")
    reload(server, "reloaded")
    assert [client.ask(server) for client in clients] == ["MN", None, "MN"]

    authority.revoke("server", "root", ends=-DAY)
    authority.trust("root.crt", "root.crl")
    assert "keeping the old" in reload(server, "a revocation list")
    assert [client.ask(server) for client in clients] == ["MN", None, "MN"]


def test_a_new_revocation_list_may_follow_one_that_has_expired(start_tls, authority, folder):
    for name in ("ann", "bob", "cy"):
        authority.issue(name, "root")
    server = start_tls(authority.trust("root.crt"))
    authority.revoke("bob", "root", ends=-DAY)
    (folder / "root.crl").rename(folder / "old.crl")
    authority.revoke("cy", "root", begins=-DAY)
    authority.trust("root.crt", "old.crl", "root.crl")
    assert "revocation list" not in reload(server, "certificate")
    assert [Client(folder, name).ask(server) for name in ("ann", "bob", "cy")] == ["MN", None, None]


def test_a_revocation_list_that_is_not_valid_yet_is_not_loaded(start_tls, authority, folder):
    for name in ("ann", "bob"):
        authority.issue(name, "root")
    server = start_tls(authority.trust("root.crt"))
    authority.revoke("bob", "root", begins=DAY, ends=2 * DAY)
    authority.trust("root.crt", "root.crl")
    assert "keeping the old" in reload(server, "certificate")
    assert Client(folder, "ann").ask(server) == "MN"


@pytest.fixture
def lone_intermediate(start_tls, authority):
    """A server that trusts ann's authority, and has the list of the root above that authority."""
    authority.issue("middle", "root", "authority")
    authority.issue("ann", "middle")
    authority.issue("cy", "root")
    authority.revoke("cy", "root")
    return start_tls(authority.trust("middle.crt", "root.crl"))


def test_a_list_from_above_a_lone_intermediate_authority_rejects_no_one(lone_intermediate, folder):
    assert [Client(folder, name).ask(lone_intermediate) for name in ("ann", "cy")] == ["MN", None]


@pytest.mark.parametrize("held_bytes", [0, 1], ids=["after the handshake", "within the handshake"])
@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_client_may_pause_after_an_error_in_its_chain_was_excused(
        lone_intermediate, folder, version, held_bytes):
    """OpenSSL takes a dry socket for a failure if an earlier error is still in its queue."""
    server = lone_intermediate
    client = ManualTls(server.connect(), Client(folder, "ann", version).context)
    with client.sock:
        flight = client.next_flight()
        client.sock.sendall(flight[:len(flight) - held_bytes])
        wait_until(lambda: server.status("State")[0] == "S")
        client.sock.sendall(flight[len(flight) - held_bytes:])
        client.finish(client.tls.do_handshake)
        wait_until(lambda: server.status("State")[0] == "S")
        client.tls.write(b"mn\r\n")
        assert client.finish(client.tls.read) == b"MN\r\n"


def test_an_intermediate_authority_alone_admits_its_own_clients_only(start_tls, authority, folder):
    authority.issue("middle", "root", "authority")
    for name, issuer in (("ann", "middle"), ("bob", "middle"), ("cy", "root")):
        authority.issue(name, issuer)
    authority.revoke("bob", "middle")
    server = start_tls(authority.trust("middle.crt", "middle.crl"))
    assert [Client(folder, name).ask(server) for name in ("ann", "bob", "cy")] == ["MN", None, None]

    authority.revoke("middle", "root")
    server = start_tls(authority.trust("middle.crt", "root.crt", "root.crl"))
    assert [Client(folder, name).ask(server) for name in ("ann", "cy")] == [None, "MN"]


def in_namespace(kind, script):
    attempt("unshare", kind, "sh", "-c", script)
    return ["unshare", kind, "sh", "-c", script + ' && exec "$@"', "sh"]


@needs_root
@pytest.mark.parametrize("members", ["nobody", ""])
def test_a_key_is_reloaded_through_one_of_the_users_other_groups(
        spawn, start_tls, folder, members):
    folder.chmod(0o755)
    (folder / "group").write_text(f"ssl-cert:x:4711:{members}\n")
    os.chown(folder / "server.key", 0, 4711)
    (folder / "server.key").chmod(0o640)
    (folder / "server.crt").chmod(0o644)
    plain = start_tls()
    plain.stop()
    before = in_namespace("--mount", f"mount --bind {folder}/group /etc/group")
    server = spawn(before + plain.process.args + ["-u", "nobody"], plain.address, False)
    assert ("cannot be reloaded" in server.output()) == (not members)
    assert ("reloaded the certificate" in reload(server, "certificate")) == bool(members)


@needs_root
@pytest.mark.parametrize("setting", [0, 1])
def test_a_kernel_that_removes_shared_memory_gets_a_warning(spawn, start, setting):
    plain = start("--warm-restart=always")
    plain.stop()
    before = in_namespace("--ipc", f"echo {setting} >/proc/sys/kernel/shm_rmid_forced")
    server = spawn(before + plain.process.args, plain.address)
    assert ("kernel.shm_rmid_forced is 1" in server.output()) == bool(setting)
