# One image for the head and the workers. Build it from the top of the project:
#   docker build -f cluster/Dockerfile -t voltsweep:0.1.0 .
# Any Debian or Ubuntu with Python 3.11 or later and its venv module will do for --build-arg BASE=...
ARG BASE=python:3.11-slim
# hadolint ignore=DL3006
FROM $BASE

# KubeRay's health probes may call wget.
# hadolint ignore=DL3008
RUN command -v wget \
    || { apt-get update && apt-get install -y --no-install-recommends wget && rm -rf /var/lib/apt/lists/*; }

WORKDIR /opt/voltsweep
COPY install.py pyproject.toml constraints.txt README.md LICENSE ./
COPY src src
RUN PIP_NO_CACHE_DIR=1 python3 install.py venv . && useradd --create-home --uid 1000 ray

USER 1000
WORKDIR /home/ray
ENV HOME=/home/ray PATH=/opt/voltsweep/venv/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
ENV RAY_USAGE_STATS_ENABLED=0 RAY_worker_niceness=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9

# The file keeps a head from asking the cloud metadata addresses. Solving once spares new pods the compiling,
# where their processor is of the same kind.
RUN echo '{}' >ray_bootstrap_config.yaml \
    && voltsweep generate --zones 1 --points 5 --out tiny.yaml \
    && for algorithm in gwo ts lns; do voltsweep solve tiny.yaml -a "$algorithm" >/dev/null || exit 1; done \
    && rm tiny.yaml

# Last, so that a change to a study builds nothing else again.
COPY --chown=1000:1000 sweeps sweeps
COPY --chown=1000:1000 tuning tuning
