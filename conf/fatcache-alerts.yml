# Alert rules for Prometheus, on the metrics that fatcache serves with --http.
# Add this file to rule_files in prometheus.yml.
groups:
  - name: fatcache
    rules:
      - alert: FatcacheDown
        # A target is fatcache if its job is named so, or if it has served these metrics in the last day.
        expr: >-
          up{job=~".*fatcache.*"} == 0
          or (up == 0 and on (job, instance) last_over_time(fatcache_build_info[1d]))
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: fatcache on {{ $labels.instance }} does not answer Prometheus.
          description: It has stopped, is still loading its cache, or refuses the scrape. Check its log, and the target's error in Prometheus.

      - alert: FatcacheDeviceFailing
        # A burst of errors may be over between two scrapes, so the counters are looked at too.
        expr: >-
          fatcache_healthy == 0
          or increase(fatcache_checksum_errors_total[10m])
          + increase(fatcache_device_read_errors_total[10m])
          + increase(fatcache_device_write_errors_total[10m]) >= 10
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: The device of fatcache on {{ $labels.instance }} is failing or hung.
          description: Clients get misses or wait. Check the disk, and the logs of fatcache and the kernel.

      - alert: FatcacheDeviceOverloaded
        expr: avg_over_time(fatcache_device_overloaded[5m]) > 0.5
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: The disk of fatcache on {{ $labels.instance }} cannot keep up.
          description: Use a faster disk, or raise --total-memory so that more hits come from memory.

      - alert: FatcacheIndexLimitsCache
        expr: >-
          rate(fatcache_index_evictions_total[30m]) > rate(fatcache_evictions_total[30m]) / 2
          and fatcache_device_live_bytes < 0.8 * fatcache_device_limit_bytes
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: fatcache on {{ $labels.instance }} evicts because its index is full, while its device has room.
          description: Raise --total-memory, or -i if that is set. The status page says by how much.

      - alert: FatcacheCertificateExpiring
        expr: (fatcache_tls_certificate_expiry_seconds > 0) - time() < 7 * 86400
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The TLS certificate of fatcache on {{ $labels.instance }} expires within a week.
          description: Renew it, and send fatcache SIGHUP so that it loads the new one.
