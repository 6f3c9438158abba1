# Targets: `cuda` and `cpu`. Each runs the benchmark and leaves its JSON in /results.
ARG CPU_BASE=debian:12.11-slim
ARG CUDA_BUILD_BASE=nvidia/cuda:13.0.2-devel-ubuntu24.04
ARG CUDA_BASE=nvidia/cuda:13.0.2-runtime-ubuntu24.04

FROM ${CUDA_BUILD_BASE} AS build-cuda
COPY . /source
RUN /source/scripts/install /opt/superlin -DSUPERLIN_MPI=OFF

FROM ${CPU_BASE} AS build-cpu
COPY . /source
RUN /source/scripts/install /opt/superlin -DSUPERLIN_MPI=OFF -DSUPERLIN_CUDA=OFF

FROM ${CPU_BASE} AS cpu
RUN apt-get update && apt-get satisfy -y --no-install-recommends "libzip4t64 | libzip4, libtiff6" && rm -r /var/lib/apt/lists
COPY --from=build-cpu /opt/superlin /opt/superlin
USER 1000:1000
WORKDIR /results
ENTRYPOINT ["/opt/superlin/bin/superlin"]
CMD ["bench", "--out", "/results/bench.json"]

FROM ${CUDA_BASE} AS cuda
RUN apt-get update && apt-get satisfy -y --no-install-recommends "libzip4t64 | libzip4, libtiff6" && rm -r /var/lib/apt/lists
COPY --from=build-cuda /opt/superlin /opt/superlin
ENV SUPERLIN_CACHE_DIR=/tmp/superlin
USER 1000:1000
WORKDIR /results
ENTRYPOINT ["/opt/superlin/bin/superlin"]
CMD ["bench", "--out", "/results/bench.json"]
