# Sites that share a topic: `docker compose up --scale site=3`. docs/streams.md is the manual.
#
# The example's broker asks for no password, so all containers share its network and everything
# stays on loopback. On real hosts, each runs one site, and only the addresses of
# the brokers and the coordinator change.
name: coolnet-kafka

x-container: &container
  image: ${COOLNET_IMAGE:-coolnet}-kafka
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-member: &member
  <<: *container
  network_mode: service:broker
  depends_on:
    broker: {condition: service_healthy}

services:
  broker:
    <<: *container
    build:
      context: .
      args:
        COOLNET_IMAGE: ${COOLNET_IMAGE:-coolnet}
    network_mode: none
    entrypoint: [python, /broker.py, "127.0.0.1:9092", /tmp/ready]
    init: true
    volumes: [./broker.py:/broker.py:ro]
    healthcheck: {test: [CMD, test, -e, /tmp/ready], interval: 2s, start_period: 1m}

  # It sees no event, so it needs no learner.
  coordinator:
    <<: *member
    command: [coordinator, /problem.toml, --state, /state/trips, --listen, "127.0.0.1:7070"]
    environment: {COOLNET_LEARNERS: "0"}
    volumes: [coordinator:/state, ../problem.toml:/problem.toml:ro]

  # Its state can be lost, so it needs no volume. Its log tells which port it serves.
  site:
    <<: *member
    command: [site, --read, "kafka://127.0.0.1:9092/trips", --state, /tmp/site, --listen, "127.0.0.1:0"]
    environment: {COOLNET_COORDINATOR: "127.0.0.1:7070"}
    deploy: {replicas: 2}

volumes:
  coordinator:
