# Any image with Python 3.11 or later will do. 3.13 refuses the CA certificates of some managed clusters.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS venv
RUN python3 -m venv /opt/memoffload

FROM venv AS agent-dependencies
COPY requirements-agent.txt /src/
# pip and setuptools would add half as much again, and nothing uses them at run time.
RUN /opt/memoffload/bin/pip install --no-cache-dir --no-deps -r /src/requirements-agent.txt \
 && /opt/memoffload/bin/python3 -m pip uninstall --yes setuptools pip

FROM venv AS dependencies
COPY requirements.txt /src/
RUN /opt/memoffload/bin/pip install --no-cache-dir --no-deps -r /src/requirements.txt

FROM venv AS package
COPY pyproject.toml README.md LICENSE /src/
COPY core /src/core
COPY operator /src/operator
COPY nodeagent /src/nodeagent
COPY autotuner /src/autotuner
COPY cli /src/cli
RUN /opt/memoffload/bin/pip install --no-cache-dir --no-deps --root /package /src

FROM ${BASE_IMAGE} AS runtime
LABEL org.opencontainers.image.title="memoffload" org.opencontainers.image.licenses="Apache-2.0"
ENV PATH=/opt/memoffload/bin:$PATH PYTHONUNBUFFERED=1
USER 65532:65532
ENTRYPOINT ["memoffload"]

# In both images our own code is the last layer, so that a change to it rebuilds and ships only that thin layer.

# The small image, for what runs on every node: the agent and set-up. Build it with `--target agent`.
FROM runtime AS agent
LABEL org.opencontainers.image.title="memoffload-agent"
COPY --from=agent-dependencies /opt/memoffload /opt/memoffload
COPY --from=package /package/opt/memoffload /opt/memoffload

# The full image, which runs every command. It is the last stage, and so the default.
FROM runtime AS full
COPY --from=dependencies /opt/memoffload /opt/memoffload
COPY --from=package /package/opt/memoffload /opt/memoffload
