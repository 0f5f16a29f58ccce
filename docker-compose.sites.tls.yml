# Mutual TLS for the sites, on top of the other three files. As in docker-compose.tls.yml, a short
# job hands each site its own credentials.

x-handover: &handover
  image: ${COOLNET_IMAGE:-coolnet}
  pull_policy: never
  user: "0:0"
  entrypoint:
    - sh
    - -ec
    - |
      for folder in . server; do
        install -D --compare -o 10001 -g 10001 -m 400 -t /credentials/$$folder /source/$$folder/*.pem
      done
  network_mode: none
  read_only: true
  cap_drop: [ALL]
  cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
  security_opt: ["no-new-privileges:true"]

x-site: &site
  environment:
    COOLNET_CREDENTIALS: /credentials
    COOLNET_INSECURE: "false"
  healthcheck:
    test: [CMD, cool, health, site, "127.0.0.1:7071", --working, --credentials, /credentials/server]

services:
  learner-credentials:
    profiles: [learners]

  north:
    <<: *site
    volumes: [north-credentials:/credentials:ro]
    depends_on:
      north-credentials: {condition: service_completed_successfully}

  south:
    <<: *site
    volumes: [south-credentials:/credentials:ro]
    depends_on:
      south-credentials: {condition: service_completed_successfully}

  north-credentials:
    <<: *handover
    volumes:
      - {type: bind, source: ./credentials/sites/north, target: /source, read_only: true}
      - north-credentials:/credentials

  south-credentials:
    <<: *handover
    volumes:
      - {type: bind, source: ./credentials/sites/south, target: /source, read_only: true}
      - south-credentials:/credentials

volumes:
  north-credentials:
  south-credentials:
