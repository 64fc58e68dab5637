"""A TLS client whose bytes the test sends when it likes."""

import contextlib
import ssl

import pytest


class ManualTls:
    """Sends its hello at once."""

    def __init__(self, sock, context):
        self.sock, self.incoming, self.outgoing = sock, ssl.MemoryBIO(), ssl.MemoryBIO()
        self.tls = context.wrap_bio(self.incoming, self.outgoing, server_hostname="127.0.0.1")
        sock.sendall(self.next_flight())

    def receive(self):
        self.incoming.write(self.sock.recv(65536) or pytest.fail("closed"))

    def next_flight(self):
        """Takes the handshake on until the client has something to send, and returns that."""
        while True:
            with contextlib.suppress(ssl.SSLWantReadError):
                self.tls.do_handshake()
            if self.outgoing.pending:
                return self.outgoing.read()
            self.receive()

    def finish(self, call):
        """Sends and receives until a method of self.tls succeeds, and returns its result."""
        while True:
            try:
                result = call()
                self.sock.sendall(self.outgoing.read())
                return result
            except ssl.SSLWantReadError:
                self.sock.sendall(self.outgoing.read())
                self.receive()
