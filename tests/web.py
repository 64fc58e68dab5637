"""What the tests of --http share."""

import base64
import http.client
import shutil

import pytest

from harness import free_port


def start_with_http(start, *flags, **options):
    port = free_port()
    server = start(f"--http={port}", *flags, **options)
    server.http_port = port
    return server


def request(port, path, login=None, context=None):
    """The status and the body."""
    if context:
        client = http.client.HTTPSConnection("127.0.0.1", port, timeout=30, context=context)
    else:
        client = http.client.HTTPConnection("127.0.0.1", port, timeout=30)
    headers = {"Authorization": b"Basic " + base64.b64encode(login)} if login else {}
    try:
        client.request("GET", path, headers=headers)
        response = client.getresponse()
        return response.status, response.read().decode()
    finally:
        client.close()


def metrics_of(server):
    status, text = request(server.http_port, "/metrics")
    assert status == 200
    rows = (line.split(" ") for line in text.splitlines() if not line.startswith("#"))
    return {name: float(value) for name, value in rows}


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")
