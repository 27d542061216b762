# A scheduler, workers and one job, which all see the folder $DKMED_DIR as /data:
#
#   export DKMED_DIR=$PWD/data DKMED_USER=$(id -u):$(id -g)
#   docker compose -f deploy/compose.yaml run --build --rm job
#   docker compose -f deploy/compose.yaml down
#
# No port is published: whoever reaches the scheduler can run code on the workers.
name: dkmed

x-common: &common
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  user: ${DKMED_USER:-1000:1000}
  init: true
  working_dir: /data
  volumes:
    - ${DKMED_DIR:?set DKMED_DIR to the folder that holds the data}:/data

services:
  scheduler:
    <<: *common
    command: [dask, scheduler, --port, "8786", --no-dashboard, --dashboard-address, "127.0.0.1:8787"]
    environment:
      DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT: &wait 30m
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8787/health')"]
      interval: 5s
      retries: 24

  worker:
    <<: *common
    # A worker takes its memory limit from its container.
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "2", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    depends_on:
      scheduler:
        condition: service_healthy
    restart: on-failure
    deploy:
      replicas: 2
      resources:
        limits:
          memory: 4G

  job:
    <<: *common
    command: [dkmed, fit, /data/input.zarr, -k, "100", --out, /data/result.zarr, --checkpoint, /data/checkpoint, --scheduler, "tcp://scheduler:8786"]
    environment:
      DASK_DKMED__WAIT: *wait
    depends_on:
      scheduler:
        condition: service_healthy
      worker:
        condition: service_started
