x-benchmark: &benchmark
  user: ${SUPERLIN_USER:-1000:1000}
  network_mode: none
  volumes: [../results:/results]

services:
  cpu:
    <<: *benchmark
    build: { context: .., dockerfile: docker/Dockerfile, target: cpu }
  cuda:
    <<: *benchmark
    build: { context: .., dockerfile: docker/Dockerfile, target: cuda }
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, count: all, capabilities: [gpu] }]
