# One image for the head and the workers. Build it from the top of the project:
#   docker build -f cluster/Dockerfile -t voltsweep:0.1.0 .
FROM python:3.11-slim

# KubeRay's health probes call wget.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/voltsweep
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY src src
RUN pip install --no-cache-dir -c constraints.txt . && useradd --create-home --uid 1000 ray

USER 1000
WORKDIR /home/ray
COPY sweeps sweeps
COPY tuning tuning
ENV RAY_USAGE_STATS_ENABLED=0 RAY_worker_niceness=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9

# The file keeps a head from asking the cloud metadata addresses. Solving once spares new pods the compiling,
# where their processor is of the same kind.
RUN echo '{}' >ray_bootstrap_config.yaml \
    && voltsweep generate --zones 1 --points 5 --out tiny.yaml \
    && for algorithm in gwo ts lns; do voltsweep solve tiny.yaml -a "$algorithm" >/dev/null; done \
    && rm tiny.yaml
