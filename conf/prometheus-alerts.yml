# List this file under rule_files in prometheus.yml. The first rule takes the scrape job to be named "sheetbend".
groups:
  - name: sheetbend
    rules:
      - alert: SheetbendDown
        expr: up{job="sheetbend"} == 0
        for: 2m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} cannot be scraped" }

      - alert: SheetbendZoneNotLoaded
        expr: sheetbend_zone_loaded == 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.zone }} is answered with SERVFAIL" }

      - alert: SheetbendZoneLoadFailed
        expr: sheetbend_zone_load_failed == 1 and sheetbend_zone_loaded == 1
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.zone }} has errors, so an older version is served" }

      - alert: SheetbendZoneExpiring
        expr: sheetbend_zone_expiry_seconds < 86400 and delta(sheetbend_zone_expiry_seconds[1h]) < -3300
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.zone }} is not refreshed, and expires within a day" }

      # Lower this for signatures that are meant to live only days.
      - alert: SheetbendSignaturesExpiring
        expr: sheetbend_zone_signature_expiry_seconds < 86400
        for: 15m
        labels: { severity: critical }
        annotations: { summary: "A signature of {{ $labels.zone }} ends within a day" }

      - alert: SheetbendServfail
        expr: >
          sum by (job, instance) (rate(sheetbend_queries_total{rcode="SERVFAIL"}[5m])) > 0.1
          and sum by (job, instance) (rate(sheetbend_queries_total{rcode="SERVFAIL"}[5m]))
            / sum by (job, instance) (rate(sheetbend_queries_total[5m])) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Over 5% of replies are SERVFAIL" }

      - alert: SheetbendOverloaded
        expr: rate(sheetbend_rejected_total[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Clients over {{ $labels.transport }} are turned away" }

      - alert: SheetbendSlowResolver
        expr: histogram_quantile(0.9, rate(sheetbend_answer_duration_seconds_bucket{path="resolver"}[5m])) > 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "A tenth of the queries that go to resolvers take over a second" }

      - alert: SheetbendUpstreamDown
        expr: sheetbend_upstream_up == 0
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "Upstream {{ $labels.server }} is down" }

      - alert: SheetbendPublishFailing
        expr: sheetbend_edge_up == 0
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Publishing to the edge fails" }

      - alert: SheetbendEdgeBehind
        expr: sheetbend_edge_lag_seconds > 600
        labels: { severity: warning }
        annotations: { summary: "The edge lacks a change to {{ $labels.zone }}" }

      - alert: SheetbendMirrorBehind
        expr: sheetbend_mirror_lag_seconds > 600
        labels: { severity: warning }
        annotations: { summary: "Mirror {{ $labels.provider }} is out of step with the edge" }
