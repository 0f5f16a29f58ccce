# Two sites that share a topic's four partitions. docs/streams.md is the manual.
#
# The example's broker asks for no password, so all containers share its network and everything
# stays on loopback. On real hosts, each runs one site with its reader, and only the addresses of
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

  east:
    <<: *member
    command: [site, --name, east, --state, /state/trips, --listen, "127.0.0.1:7071"]
    environment: {COOLNET_COORDINATOR: "127.0.0.1:7070"}
    volumes: [east:/state]

  # A reader keeps nothing: its offsets are in its site's volume.
  east-reader:
    <<: *member
    command: [replay, "kafka://127.0.0.1:9092/trips", --partitions, "${EAST:-0,1}", --wait, "300"]
    environment: {COOLNET_COORDINATOR: "127.0.0.1:7071"}

  west:
    <<: *member
    command: [site, --name, west, --state, /state/trips, --listen, "127.0.0.1:7072"]
    environment: {COOLNET_COORDINATOR: "127.0.0.1:7070"}
    volumes: [west:/state]

  west-reader:
    <<: *member
    command: [replay, "kafka://127.0.0.1:9092/trips", --partitions, "${WEST:-2,3}", --wait, "300"]
    environment: {COOLNET_COORDINATOR: "127.0.0.1:7072"}

volumes:
  coordinator:
  east:
  west:
