global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yaml]

scrape_configs:
  - job_name: linegate
    authorization:
      credentials_file: /run/secrets/metrics_token
    static_configs:
      - targets: ["linegate:8080"]
