# What the cluster tests and the demo run: Redis, the synthetic jobs, and a shell to read the kernel's files with.
ARG BASE_IMAGE=python:3.12-slim
FROM ${BASE_IMAGE}
RUN apt-get update \
 && apt-get install -y --no-install-recommends redis-server \
 && rm -rf /var/lib/apt/lists/*
COPY pages.py popular.py /workloads/
