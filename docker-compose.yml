# A coordinator and its learners on one host. docs/deployment.md is the manual.

x-build: &build
  context: .
  args:
    BASE_IMAGE: ${COOLNET_BASE_IMAGE:-python:3.11-slim}

x-container: &container
  image: ${COOLNET_IMAGE:-coolnet}
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Only the services' names resolve, so a stopped coordinator is never looked for elsewhere.
  dns: [127.0.0.1]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-probe: &probe
  interval: 5s
  timeout: 15s
  retries: 3
  start_period: 5m # a long journal takes time to replay

services:
  coordinator:
    <<: *container
    build: *build
    command: [coordinator, /problem.toml]
    environment:
      COOLNET_LISTEN: 0.0.0.0:7070
      COOLNET_METRICS: 0.0.0.0:9464
      COOLNET_INSECURE: "true"
      COOLNET_LEARNERS: ${COOLNET_LEARNERS:-2}
      # A state belongs to one problem, so each has a folder of its own on the volume.
      COOLNET_STATE: /state/${COOLNET_STATE:-example}
    volumes:
      - state:/state
      - type: bind
        source: ${COOLNET_PROBLEM:-./examples/problem.toml}
        target: /problem.toml
        read_only: true
    ports:
      - ${COOLNET_BIND:-127.0.0.1}:${COOLNET_PORT:-7070}:7070
      - ${COOLNET_BIND:-127.0.0.1}:${COOLNET_METRICS_PORT:-9464}:9464
    healthcheck:
      <<: *probe
      test: [CMD, cool, health, coordinator, "127.0.0.1:7070", --working]
    restart: unless-stopped

  learner:
    <<: *container
    command: [learner]
    environment:
      COOLNET_COORDINATOR: coordinator:7070
      COOLNET_LISTEN: 0.0.0.0:7071
      COOLNET_INSECURE: "true"
    deploy:
      replicas: ${COOLNET_LEARNERS:-2}
    healthcheck:
      <<: *probe
      test: [CMD, cool, health, learner, "127.0.0.1:7071", --working]
    restart: unless-stopped

  # The `cool` command, pointed at this cluster: docker compose run --rm cool status
  cool:
    <<: *container
    build: *build
    profiles: [client]
    environment:
      COOLNET_COORDINATOR: coordinator:7070

volumes:
  state:
