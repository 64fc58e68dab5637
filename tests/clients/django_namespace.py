"""Usage: django_namespace.py BACKEND NAMESPACE write|count HOST:PORT..."""

import sys

from django.conf import settings
from django.core.cache import cache

backend, namespace, phase, *servers = sys.argv[1:]
settings.configure(CACHES={"default": {
    "BACKEND": f"django.core.cache.backends.memcached.{backend}",
    "LOCATION": servers,
    "KEY_PREFIX": namespace,
}})
items = {f"page{n}": [namespace, n] for n in range(300)}
if phase == "write":
    assert not cache.set_many(items)
print(sum(value == items[key] for key, value in cache.get_many(list(items)).items()))
