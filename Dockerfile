# Any image with Python 3.11 or later will do. 3.13 refuses the CA certificates of some managed clusters.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS dependencies
COPY requirements.txt /src/
RUN python3 -m venv /opt/memoffload \
 && /opt/memoffload/bin/pip install --no-cache-dir --no-deps -r /src/requirements.txt

FROM dependencies AS package
COPY pyproject.toml README.md LICENSE /src/
COPY core /src/core
COPY operator /src/operator
COPY nodeagent /src/nodeagent
COPY autotuner /src/autotuner
COPY cli /src/cli
RUN /opt/memoffload/bin/pip install --no-cache-dir --no-deps --root /package /src

FROM ${BASE_IMAGE}
LABEL org.opencontainers.image.title="memoffload" org.opencontainers.image.licenses="Apache-2.0"
ENV PATH=/opt/memoffload/bin:$PATH PYTHONUNBUFFERED=1
USER 65532:65532
ENTRYPOINT ["memoffload"]
COPY --from=dependencies /opt/memoffload /opt/memoffload
# Last and small, so that a change to the code rebuilds and ships one thin layer.
COPY --from=package /package/opt/memoffload /opt/memoffload
