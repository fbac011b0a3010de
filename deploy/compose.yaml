# A gateway, Prometheus and Grafana, each published on loopback only. docs/deployment.md has the command.
services:
  linegate:
    build: ..
    environment:
      LINEGATE_TOKEN: ${LINEGATE_TOKEN:?set it to a long random string}
      METRICS_TOKEN: ${METRICS_TOKEN:?set it to another long random string}
      # /data turns storage on.
      LINEGATE_DATA: ${LINEGATE_DATA:-}
    volumes:
      - ./linegate.yaml:/app/linegate.yaml:ro
      - ../examples:/app/examples:ro
      - data:/data
    ports: ["127.0.0.1:8080:8080"]
    # Longer than a child's stop sequence and the subscribers' last lines. Docker's own 10s is not.
    stop_grace_period: 30s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v2.53.0
    volumes:
      - ./prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yaml:/etc/prometheus/alerts.yaml:ro
    secrets: [metrics_token]
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:11.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/linegate.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/linegate.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/linegate.yaml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/linegate.json:ro
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

volumes:
  data:

secrets:
  metrics_token:
    environment: METRICS_TOKEN
