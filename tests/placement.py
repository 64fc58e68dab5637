"""Puts a SMALL server's items on the device, whichever of its streams they are written in."""

from harness import wire


def push_to_device(server):
    """A stream's last slab waits in memory until it is full, so each gets filler of its own kind:
    keys that were asked for, and keys that will soon expire."""
    server.drain()
    value = "x" * 30_000
    server.talk(wire("".join(f"mg filler-{ttl}-{n}|ms filler-{ttl}-{n} {len(value)} T{ttl}|{value}|"
                             for ttl in (0, 100, 900) for n in range(8))))
    server.drain()
