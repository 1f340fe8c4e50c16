# Lethe beside a Synapse that already runs under Compose. It needs no config file.
# Put the variables in a .env file here, run `docker compose up -d`, and add the rules in ../nginx, ../caddy or
# ../traefik to the reverse proxy. Run other commands inside: docker compose exec lethe lethe check
name: lethe

services:
  lethe:
    build: ../..
    restart: unless-stopped
    init: true
    # The image's user, who owns the volume, in the group that can read the secrets. Synapse's image uses 991.
    user: "1000:${SYNAPSE_GID:-991}"
    environment:
      LETHE_SERVER_NAME: ${SERVER_NAME:?set it to the server_name of the homeserver}
      LETHE_HOMESERVER_URL: ${HOMESERVER_URL:-http://synapse:8008}
      # Only if clients have a listener of their own.
      LETHE_HOMESERVER_CLIENT_URL: ${HOMESERVER_CLIENT_URL:-}
      LETHE_SIGNING_KEY_FILE: /run/secrets/signing_key
      LETHE_HOMESERVER_ADMIN_TOKEN_FILE: /run/secrets/admin_token
      # With Matrix Authentication Service, add LETHE_HOMESERVER_MAS_URL, …_CLIENT_ID and …_CLIENT_SECRET_FILE.
      LETHE_DATA_DIR: /data
      LETHE_UNPIN: auto
      LETHE_NOTICES_PINNED_ROOMS: redact
      LETHE_LISTEN_METRICS_HOST: 0.0.0.0
    secrets: [signing_key, admin_token]
    volumes: ["data:/data"]
    networks: [homeserver]
    # For a reverse proxy on the host. One in a container on the same network uses lethe:8448.
    ports: ["127.0.0.1:8451:8448", "127.0.0.1:9448:9448"]
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:9448/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
      interval: 15s
      start_period: 1m
    # Longer than shutdown_timeout.
    stop_grace_period: 35s
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

secrets:
  signing_key:
    file: ${SIGNING_KEY_FILE:?set it to the path of the signing key of the homeserver}
  # To replace the token, write into this file. A container does not see one that is moved into its place.
  admin_token:
    file: ${ADMIN_TOKEN_FILE:?set it to a file that holds the access token of a server admin}

volumes:
  # The store and its secret. Back it up.
  data:

networks:
  homeserver:
    name: ${HOMESERVER_NETWORK:?set it to the Docker network that the homeserver is on}
    external: true
