"""Usage: python_memcached.py PORT write|read"""

import sys

import memcache

cache = memcache.Client([f"127.0.0.1:{sys.argv[1]}"], cache_cas=True, socket_timeout=30)
if sys.argv[2] == "write":
    assert not cache.set_multi({"text": "hello", "list": [1, 2], "count": 1, "gone": "x"}, time=900)
else:
    assert cache.get_multi(["text", "list", "none"]) == {"text": "hello", "list": [1, 2]}
    assert cache.incr("count", 41) == 42
    assert cache.gets("text") and cache.cas("text", "bye") and not cache.cas("text", "no")
    assert cache.append("text", "!") and cache.get("text") == "bye!"
    assert not cache.add("text", "no") and cache.touch("text", 900)
    assert cache.delete("gone") and cache.get("gone") is None
print("ok")
