# For promtool test rules.
rule_files: [../prometheus/alerts.yml]
evaluation_interval: 15s

tests:
  - name: a chain that is well
    interval: 15s
    input_series:
      - { series: 'chc_worker_tasks{role="gateway",worker="g"}', values: 1x40 }
      - { series: 'chc_worker_tasks{role="root",worker="r"}', values: 1x40 }
      - { series: 'chc_worker_tasks{role="splitter",worker="p"}', values: 1x40 }
      - { series: 'chc_worker_tasks{role="nf",worker="n"}', values: 1x40 }
      - { series: 'chc_worker_tasks{role="store",worker="s"}', values: 1x40 }
      - { series: 'chc_worker_tasks{role="manager",worker="m"}', values: 1x40 }
      - { series: chc_audit_clean, values: 1x40 }
      - { series: chc_alarms, values: 0x40 }
      - { series: chc_commit_lag_seconds, values: 0.2x40 }
      - { series: chc_task_failing, values: 0x38 1 1 }
      - { series: 'chc_dropped_packets_total{reason="overload"}', values: 7x40 }
      - { series: 'chc_dropped_packets_total{reason="scanner"}', values: 0+9x40 }
      - { series: 'chc_task_busy_seconds_total{worker="n"}', values: 0+7x40 }
      - { series: 'chc_delay_seconds_bucket{le="0.01"}', values: 0+999x40 }
      - { series: 'chc_delay_seconds_bucket{le="1"}', values: 0+1000x40 }
      - { series: 'chc_delay_seconds_bucket{le="+Inf"}', values: 0+1000x40 }
      - { series: chc_recoveries_total, values: 0x20 3x19 }
      - { series: chc_audit_skipped_packets_total, values: 0x40 }
      - { series: up, values: 1x40 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 10m, exp_samples: [] }

  - name: everything is wrong
    interval: 15s
    input_series:
      - { series: 'chc_worker_tasks{role="nf",worker="n"}', values: 1x40 }
      - { series: chc_audit_clean, values: 0x40 }
      - { series: chc_alarms, values: 1x40 }
      - { series: chc_commit_lag_seconds, values: 0+15x40 }
      - { series: chc_task_failing, values: 1x40 }
      - { series: 'chc_dropped_packets_total{reason="overload"}', values: 0+9x40 }
      - { series: 'chc_task_busy_seconds_total{worker="n"}', values: 0+15x40 }
      - { series: 'chc_delay_seconds_bucket{le="0.01"}', values: 0+900x40 }
      - { series: 'chc_delay_seconds_bucket{le="1"}', values: 0+1000x40 }
      - { series: 'chc_delay_seconds_bucket{le="+Inf"}', values: 0+1000x40 }
      - { series: chc_recoveries_total, values: 0+1x40 }
      - { series: chc_audit_skipped_packets_total, values: 0+1x40 }
      - { series: up, values: 0x40 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="AuditDiffers"}', value: 1 }
          - { labels: '{alertname="BrokenPromise"}', value: 1 }
          - { labels: '{alertname="CommitsStalled"}', value: 1 }
          - { labels: '{alertname="TaskFailing"}', value: 1 }
          - { labels: '{alertname="NoWorker"}', value: 5 }
          - { labels: '{alertname="GatewayOverloaded"}', value: 1 }
          - { labels: '{alertname="SlotSaturated"}', value: 1 }
          - { labels: '{alertname="HighDelay"}', value: 1 }
          - { labels: '{alertname="FrequentFailovers"}', value: 1 }
          - { labels: '{alertname="AuditFallsBehind"}', value: 1 }
          - { labels: '{alertname="TargetDown"}', value: 1 }
