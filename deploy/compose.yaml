# Make a folder config/ beside this file, with an erse.toml (`erse init` writes one) and any files of returns
# that it names. Then: docker compose up -d
# With Dask: ERSE_DASK_ADDRESS=tcp://scheduler:8786 docker compose --profile dask up -d
x-image: &image
  image: erse-engine
  init: true
  restart: unless-stopped

services:
  erse:
    <<: *image
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [erse, serve]
    environment:
      ERSE_CONFIG: /config/erse.toml
      ERSE_NOTIFY: ${ERSE_NOTIFY:-}
      ERSE_HEARTBEAT: ${ERSE_HEARTBEAT:-}
      ERSE_DASK_ADDRESS: ${ERSE_DASK_ADDRESS:-}
    volumes:
      - data:/data
      # A folder, since a single mounted file goes stale when an editor or an export replaces it.
      - ./config:/config:ro
    stop_grace_period: 60s
    healthcheck:
      # A warning (1) is news about the market, not ill health.
      test: [CMD-SHELL, "erse status >/dev/null; test $$? -le 1"]
      interval: 10m
      start_period: 30m

  scheduler:
    <<: *image
    profiles: [dask]
    pull_policy: never
    command: [dask-cluster.sh, scheduler, scheduler]

  worker:
    <<: *image
    profiles: [dask]
    pull_policy: never
    command: [dask-cluster.sh, worker, "tcp://scheduler:8786"]
    depends_on: [scheduler]
    deploy:
      replicas: 2

volumes:
  data:
