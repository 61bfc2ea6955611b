groups:
  - name: chc
    rules:
      - alert: AuditDiffers
        expr: min by (chain) (chc_audit_clean) == 0
        labels: { severity: critical }
        annotations:
          summary: "Chain {{ $labels.chain }} differs from the ideal chain. `chc status` says where."

      - alert: BrokenPromise
        expr: chc_alarms == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.task }} raised an alarm, such as an NF that is not deterministic. `chc status` has its text."

      - alert: CommitsStalled
        expr: chc_commit_lag_seconds > 10
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.task }} has had no stable commit point for {{ $value | humanizeDuration }}."

      - alert: TaskFailing
        expr: chc_task_failing == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.task }} keeps stopping with an error on {{ $labels.worker }}."

      # A stopped container leaves the list of targets, so `up` does not tell.
      - alert: NoWorker
        expr: >-
          absent(chc_worker_tasks{role="gateway"}) or absent(chc_worker_tasks{role="root"}) or
          absent(chc_worker_tasks{role="splitter"}) or absent(chc_worker_tasks{role="nf"}) or
          absent(chc_worker_tasks{role="store"}) or absent(chc_worker_tasks{role="manager"})
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "No {{ $labels.role }} is running."

      - alert: GatewayOverloaded
        expr: sum by (chain, task) (rate(chc_dropped_packets_total{reason="overload"}[1m])) > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.task }} drops {{ $value | humanize }} packets/s that the chain cannot take."

      - alert: SlotSaturated
        expr: rate(chc_task_busy_seconds_total[1m]) > 0.9 and on (worker) chc_worker_tasks{role="nf"}
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.task }} is busy {{ $value | humanizePercentage }} of the time. Scale its NF."

      - alert: HighDelay
        expr: histogram_quantile(0.99, sum by (chain, le) (rate(chc_delay_seconds_bucket[1m]))) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "One packet in 100 takes over {{ $value | humanizeDuration }} through chain {{ $labels.chain }}."

      - alert: FrequentFailovers
        expr: increase(chc_recoveries_total[10m]) > 30
        labels: { severity: warning }
        annotations:
          summary: "Chain {{ $labels.chain }} keeps failing over: workers crash, or are starved of CPU."

      - alert: AuditFallsBehind
        expr: max by (chain) (increase(chc_audit_skipped_packets_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "The audit of chain {{ $labels.chain }} passed over packets that it could not keep up with."

      - alert: TargetDown
        expr: up == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.service }} at {{ $labels.instance }} does not answer."
