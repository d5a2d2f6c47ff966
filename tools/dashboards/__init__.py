"""The Grafana dashboards, which `make generate` writes into the chart."""
