# Build from the project's root: docker build -f docker/Dockerfile -t mssc-dist .
ARG BASE=python:3.12-slim
FROM $BASE

# KubeRay's probes call wget.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 mssc

COPY pyproject.toml README.md /src/
COPY mssc_dist /src/mssc_dist
RUN pip install --no-cache-dir "/src[plot,geo,parquet]"

USER 1000
WORKDIR /home/mssc
ENV NUMBA_CACHE_DIR=/home/mssc/kernels \
    RAY_AUTH_MODE=token \
    RAY_USAGE_STATS_ENABLED=0
# Kernels for processors with AVX2 and with AVX-512, whichever this one is. Other architectures compile once.
# Without the empty file, Ray asks cloud metadata addresses where it runs.
# A volume takes its owner from the folder that it is mounted on.
RUN MSSC_KERNEL_LEVEL=x86-64-v3 mssc warm \
    && MSSC_KERNEL_LEVEL=x86-64-v4 mssc warm \
    && touch ray_bootstrap_config.yaml \
    && mkdir -p .local/state checkpoints

CMD ["mssc", "--help"]
