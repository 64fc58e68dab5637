"""Usage: binary_memcached.py PORT write|read [USER PASSWORD]"""

import sys

import bmemcached

cache = bmemcached.Client([f"127.0.0.1:{sys.argv[1]}"], *sys.argv[3:], socket_timeout=30)
if sys.argv[2] == "write":
    assert not cache.set_multi({"text": "hello", "list": [1, 2], "gone": "x"}, time=900)
    assert cache.set("count", 1)
else:
    assert cache.get_multi(["text", "list", "none"]) == {"text": "hello", "list": [1, 2]}
    assert cache.incr("count", 41) == 42
    _, token = cache.gets("text")
    assert cache.cas("text", "bye", token) and not cache.cas("text", "no", token)
    assert not cache.add("text", "no") and cache.get("text") == "bye"
    assert cache.delete("gone") and cache.get("gone") is None
    assert [stats["version"] for stats in cache.stats().values()] == [b"1.6.0"]
print("ok")
