# twemproxy in front of three instances that share one device (-s 0/3, -s 1/3 and -s 2/3).
fatcache:
  listen: 127.0.0.1:22121
  hash: fnv1a_64
  distribution: ketama
  timeout: 1000
  preconnect: true
  # Ejecting a server moves its keys to the others and later back again, where old values may then
  # be found. Without ejection, its keys give errors while it is down and nothing goes stale.
  auto_eject_hosts: false
  # The names, not the addresses, place the servers on the ring, so one can move and keep its keys.
  servers:
    - 127.0.0.1:11211:1 share0
    - 127.0.0.1:11212:1 share1
    - 127.0.0.1:11213:1 share2
