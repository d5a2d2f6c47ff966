"""Learns better settings from Prometheus, and rolls them out."""
