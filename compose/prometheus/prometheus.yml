global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files: [alerts.yml]

scrape_configs:
  # Docker's name server lists every container of a service, so scaling needs no change here.
  - job_name: chc
    dns_sd_configs:
      - names: [nats, manager, gateway, root, splitter, nf, store, audit, loadgen]
        type: A
        port: 8642
        refresh_interval: 5s
    relabel_configs:
      - source_labels: [__meta_dns_name]
        target_label: service

  - job_name: jaeger
    static_configs:
      - targets: ["jaeger:14269"]
        labels: { service: jaeger }

  - job_name: prometheus
    static_configs:
      - targets: ["127.0.0.1:9090"]
        labels: { service: prometheus }
