# Mutual TLS for docker-compose.yml, with the credentials that `cool credentials` put in
# ./credentials. docs/deployment.md has the commands.
#
# On the host only its owner can read a key, and the services run as another user. So for each role
# a short job, with no network, copies that role's folder to a volume that only that role mounts.

x-handover: &handover
  image: ${COOLNET_IMAGE:-coolnet}
  pull_policy: never
  user: "0:0"
  entrypoint: [sh, -c, "install --compare -o 10001 -g 10001 -m 400 /source/*.pem /credentials"]
  network_mode: none
  read_only: true
  cap_drop: [ALL]
  cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
  security_opt: ["no-new-privileges:true"]

x-tls: &tls
  COOLNET_CREDENTIALS: /credentials
  COOLNET_INSECURE: "false"

services:
  coordinator:
    environment: *tls
    volumes: [coordinator-credentials:/credentials:ro]
    depends_on:
      coordinator-credentials: {condition: service_completed_successfully}
      # Awaited here, so that `up` prepares it once and every `run` finds it ready.
      client-credentials: {condition: service_completed_successfully}

  learner:
    environment: *tls
    volumes: [learner-credentials:/credentials:ro]
    depends_on:
      learner-credentials: {condition: service_completed_successfully}

  cool:
    environment: *tls
    volumes: [client-credentials:/credentials:ro]

  coordinator-credentials:
    <<: *handover
    volumes:
      - {type: bind, source: ./credentials/coordinator, target: /source, read_only: true}
      - coordinator-credentials:/credentials

  learner-credentials:
    <<: *handover
    volumes:
      - {type: bind, source: ./credentials/learner, target: /source, read_only: true}
      - learner-credentials:/credentials

  client-credentials:
    <<: *handover
    volumes:
      - {type: bind, source: ./credentials/client, target: /source, read_only: true}
      - client-credentials:/credentials

volumes:
  coordinator-credentials:
  learner-credentials:
  client-credentials:
