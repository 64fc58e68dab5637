"""Usage: django_cache.py BACKEND PORT write|read"""

import sys

from django.conf import settings
from django.core.cache import cache

backend, port, phase = sys.argv[1:]
settings.configure(CACHES={"default": {
    "BACKEND": f"django.core.cache.backends.memcached.{backend}",
    "LOCATION": f"127.0.0.1:{port}",
}})
if phase == "write":
    assert not cache.set_many({"text": "hello", "list": [1, 2], "count": 1, "gone": "x"})
    cache.set("lasting", "x", timeout=86400 * 365 * 2)
else:
    assert cache.get_many(["text", "list", "none"]) == {"text": "hello", "list": [1, 2]}
    assert cache.incr("count", 42) == 43 and cache.decr("count") == 42
    assert not cache.add("text", "no") and cache.touch("text", None) and cache.get("lasting")
    assert cache.delete("gone") and cache.get("gone") is None
    # A timeout of zero means "expire now".
    cache.set("text", "bye", timeout=0)
    cache.set_many({"count": 1}, timeout=0)
    assert cache.add("new", "x", timeout=0) and cache.touch("list", 0)
    assert cache.get_many(["text", "count", "new", "list"]) == {}
print("ok")
