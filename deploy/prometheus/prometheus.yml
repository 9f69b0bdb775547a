global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files:
  - alerts.yml

scrape_configs:
  # List every controller itself, and not a balancer in front of them: each counts its own slots.
  - job_name: veilcast
    authorization:
      credentials_file: /run/secrets/radio_token
    static_configs:
      - targets: ["controller:8000"]
