# For `promtool test rules`. Each instance has one trouble, or none.
rule_files:
  - ../conf/fatcache-alerts.yml

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="fatcache", instance="never started"}', values: 0x30}
      - {series: 'up{job="fatcache", instance="restarted"}', values: 1x28 0 1}
      - {series: 'up{job="pods", instance="crashed"}', values: 1x10 0x20}
      - {series: 'fatcache_build_info{job="pods", instance="crashed", version="1"}', values: 1x10 stale}
      - {series: 'up{job="pods", instance="well"}', values: 1x30}
      - {series: 'fatcache_build_info{job="pods", instance="well", version="1"}', values: 1x30}
      - {series: 'up{job="pods", instance="another program"}', values: 1x10 0x20}
    alert_rule_test:
      - alertname: FatcacheDown
        eval_time: 29m
        exp_alerts:
          - exp_labels: {severity: critical, job: fatcache, instance: never started}
            exp_annotations:
              summary: fatcache on never started does not answer Prometheus.
              description: &down It has stopped, is still loading its cache, or refuses the scrape. Check its log, and the target's error in Prometheus.
          - exp_labels: {severity: critical, job: pods, instance: crashed}
            exp_annotations:
              summary: fatcache on crashed does not answer Prometheus.
              description: *down

  # The test's clock starts at Unix time 0.
  - interval: 1m
    input_series:
      - {series: 'fatcache_tls_certificate_expiry_seconds{instance="six days"}', values: 518400x30}
      - {series: 'fatcache_tls_certificate_expiry_seconds{instance="eight days"}', values: 691200x30}
      - {series: 'fatcache_tls_certificate_expiry_seconds{instance="no TLS"}', values: 0x30}
    alert_rule_test:
      - alertname: FatcacheCertificateExpiring
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: six days}
            exp_annotations:
              summary: The TLS certificate of fatcache on six days expires within a week.
              description: Renew it, and send fatcache SIGHUP so that it loads the new one.

  - interval: 1m
    input_series:
      - {series: 'fatcache_healthy{instance="hung"}', values: 1x30 0x30}
      - {series: 'fatcache_healthy{instance="damaged"}', values: 1x60}
      - {series: 'fatcache_checksum_errors_total{instance="damaged"}', values: 0x30 14000x30}
      - {series: 'fatcache_device_read_errors_total{instance="damaged"}', values: 0x60}
      - {series: 'fatcache_device_write_errors_total{instance="damaged"}', values: 0x60}
      - {series: 'fatcache_healthy{instance="one error"}', values: 1x60}
      - {series: 'fatcache_checksum_errors_total{instance="one error"}', values: 0x30 1x30}
      - {series: 'fatcache_device_read_errors_total{instance="one error"}', values: 0x60}
      - {series: 'fatcache_device_write_errors_total{instance="one error"}', values: 0x60}
    alert_rule_test:
      - {alertname: FatcacheDeviceFailing, eval_time: 29m, exp_alerts: []}
      - alertname: FatcacheDeviceFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: critical, instance: hung}
            exp_annotations:
              summary: The device of fatcache on hung is failing or hung.
              description: &check Clients get misses or wait. Check the disk, and the logs of fatcache and the kernel.
          - exp_labels: {severity: critical, instance: damaged}
            exp_annotations:
              summary: The device of fatcache on damaged is failing or hung.
              description: *check

  - interval: 1m
    input_series:
      - {series: 'fatcache_device_overloaded{instance="slow"}', values: 0x10 1x20}
      - {series: 'fatcache_device_overloaded{instance="one burst"}', values: 0x17 1 0x12}
    alert_rule_test:
      - alertname: FatcacheDeviceOverloaded
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: slow}
            exp_annotations:
              summary: The disk of fatcache on slow cannot keep up.
              description: Use a faster disk, or raise --total-memory so that more hits come from memory.

  - interval: 1m
    input_series:
      - {series: 'fatcache_index_evictions_total{instance="small index"}', values: 0+1000x60}
      - {series: 'fatcache_evictions_total{instance="small index"}', values: 0+1000x60}
      - {series: 'fatcache_device_live_bytes{instance="small index"}', values: 10x60}
      - {series: 'fatcache_device_limit_bytes{instance="small index"}', values: 1000x60}
      - {series: 'fatcache_index_evictions_total{instance="full device"}', values: 0x60}
      - {series: 'fatcache_evictions_total{instance="full device"}', values: 0+1000x60}
      - {series: 'fatcache_device_live_bytes{instance="full device"}', values: 700x60}
      - {series: 'fatcache_device_limit_bytes{instance="full device"}', values: 1000x60}
      - {series: 'fatcache_index_evictions_total{instance="both full"}', values: 0+1000x60}
      - {series: 'fatcache_evictions_total{instance="both full"}', values: 0+1000x60}
      - {series: 'fatcache_device_live_bytes{instance="both full"}', values: 950x60}
      - {series: 'fatcache_device_limit_bytes{instance="both full"}', values: 1000x60}
    alert_rule_test:
      - alertname: FatcacheIndexLimitsCache
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: warning, instance: small index}
            exp_annotations:
              summary: fatcache on small index evicts because its index is full, while its device has room.
              description: Raise --total-memory, or -i if that is set. The status page says by how much.
