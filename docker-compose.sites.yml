# Two sites in place of the learners of docker-compose.yml. docs/sites.md has the commands.

x-site: &site
  image: ${COOLNET_IMAGE:-coolnet}
  pull_policy: never
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  dns: [127.0.0.1]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}
  environment:
    COOLNET_COORDINATOR: coordinator:7070
    COOLNET_LISTEN: 0.0.0.0:7071
    COOLNET_INSECURE: "true"
    COOLNET_STATE: /state/${COOLNET_STATE:-example}
    COOLNET_SYNC_EVERY: ${COOLNET_SYNC_EVERY:-1}
  healthcheck:
    test: [CMD, cool, health, site, "127.0.0.1:7071", --working]
    interval: 5s
    timeout: 15s
    retries: 3
    start_period: 5m
  restart: unless-stopped

services:
  coordinator:
    environment:
      COOLNET_LEARNERS: "0"

  learner:
    profiles: [learners]

  # A site is never scaled, as its volume has one owner. For another, copy one of these.
  north:
    <<: *site
    command: [site, --name, north]
    volumes: [north:/state]
    ports: ["${COOLNET_BIND:-127.0.0.1}:${COOLNET_NORTH_PORT:-7071}:7071"]

  south:
    <<: *site
    command: [site, --name, south]
    volumes: [south:/state]
    ports: ["${COOLNET_BIND:-127.0.0.1}:${COOLNET_SOUTH_PORT:-7072}:7071"]

volumes:
  north:
  south:
