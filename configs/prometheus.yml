# Scrapes the three nodes of node1.toml to node3.toml, and loads the alert rules:
#   prometheus --config.file configs/prometheus.yml

global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: volans
    metrics_path: /_metrics
    # For nodes that have tokens. The one that may only read is enough.
    # authorization: {credentials_file: /etc/volans/read-token}
    static_configs:
      - targets: ["127.0.0.1:1123", "127.0.0.1:1133", "127.0.0.1:1143"]
