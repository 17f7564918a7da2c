# export RAY_AUTH_TOKEN=$(openssl rand -hex 32)
# docker compose -f docker/compose.yaml up --build --detach --scale worker=4
name: mssc

x-node: &node
  image: mssc-dist
  init: true
  restart: on-failure
  shm_size: 1gb
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?choose a token and export it}

services:
  head:
    <<: *node
    build:
      context: ..
      dockerfile: docker/Dockerfile
    # The head offers no CPUs: it runs the drivers.
    command:
      - ray
      - start
      - --head
      - --block
      - --port=6379
      - --num-cpus=0
      - --dashboard-host=0.0.0.0
      - --metrics-export-port=8080
      - --object-store-memory=500000000
    ports:
      - 127.0.0.1:8265:8265
      - 127.0.0.1:8266:8266 # the live page
    volumes:
      - jobs:/home/mssc/.local/state
      - checkpoints:/home/mssc/checkpoints # for `mssc submit --checkpoint '~/checkpoints/NAME'`
    healthcheck:
      test: [CMD, ray, health-check, --address=127.0.0.1:6379]
      interval: 5s
      timeout: 15s
      retries: 12

  worker:
    <<: *node
    pull_policy: never
    command:
      - ray
      - start
      - --block
      - --address=head:6379
      - --num-cpus=${MSSC_WORKER_CPUS:-2}
      - --metrics-export-port=8080
      - --object-store-memory=500000000
    depends_on:
      head:
        condition: service_healthy

volumes:
  jobs:
  checkpoints:
