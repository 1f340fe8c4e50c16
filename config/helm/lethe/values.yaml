# Before installing, make an empty PostgreSQL database and this secret:
#
#   kubectl create secret generic lethe --from-file=signing-key=FILE --from-file=admin-token=FILE \
#     --from-literal=database-url=postgres://… --from-literal=secret=$(openssl rand -hex 32)
#
# Back up `secret`: without it, no erased user is recognised.
# Replicas of two releases must not share a database, so scale to 0 before you change the image.

# Build it from the Dockerfile, and push it to a registry of yours.
image:
  repository: ""
  tag: latest
  pullPolicy: IfNotPresent
imagePullSecrets: []

replicas: 2

# Lethe's config file. The chart sets data_dir, and the federation and metrics listeners.
config:
  server_name: ""
  homeserver:
    # The homeserver's own service, not an address that leads back to Lethe.
    url: ""
  unpin: auto
  notices:
    pinned_rooms: redact

# Each is mounted as a file, and named in the variable LETHE_<NAME>_FILE. Any key of the config can be set so.
# Set homeserver_admin_token to null to go without one.
secrets:
  signing_key: { name: lethe, key: signing-key }
  homeserver_admin_token: { name: lethe, key: admin-token }
  database_url: { name: lethe, key: database-url }
  secret: { name: lethe, key: secret }

# Each replica's own volume. It holds users' exports, and the mark by which Lethe refuses a database that was emptied.
storage:
  size: 1Gi
  className: ""

resources:
  requests: { cpu: 100m, memory: 256Mi }

podAnnotations: {}
nodeSelector: {}
tolerations: []
