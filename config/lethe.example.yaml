# Lethe's config. Copy it, set the first three values, and run: lethe check --config lethe.yaml
# Paths start from this file's directory. Durations need a unit: 500ms, 30s, 15m, 12h, 30d.
# Keys that are commented out show their defaults, or an example if they have none. See docs/reference/configuration.md.

# The homeserver's server_name: the part of user IDs after the colon.
server_name: example.org

# The homeserver's own signing key. Guard Lethe as you guard the homeserver.
signing_key_path: /etc/matrix-synapse/homeserver.signing.key

homeserver:
  # A listener of the homeserver's with the "federation" resource, and "client" too for the admin API.
  url: http://127.0.0.1:8008
  # Where its client and admin APIs are, if not at url.
  #client_url: http://127.0.0.1:8008
  # A file holding a server admin's access token (Synapse). With it, Lethe notices erasures made on the
  # homeserver, and carries out its own. Without it, Lethe shields and lists what is left for you to do.
  #admin_token_path: ./admin.token
  # Under Matrix Authentication Service: a listener of its own with the "adminapi" resource, and a client that
  # uses client_secret_basic and is in its policy.data.admin_clients. Without them, closing accounts there is left to you.
  #mas:
  #  url: http://127.0.0.1:8080
  #  client_id: 01J44QC8BCY7FCFM7WGHQGKMTJ
  #  client_secret_path: ./mas.secret
  #poll_interval: 30s
  # Whether erasures found on the homeserver also get uploads deleted, rooms purged and notices sent.
  complete_polled_erasures: false

# The SQLite store and the secret. Back it up: see docs/upgrade.md.
data_dir: ./data
# A secret of your own making (openssl rand -hex 32), in place of the one that Lethe makes in data_dir.
#secret_path: /run/secrets/lethe

# PostgreSQL in place of SQLite, for several replicas.
#database_url: postgres://lethe@127.0.0.1/lethe

# "observe" forwards everything unchanged, and counts what "enforce" would have changed.
mode: enforce

# "auto" keeps rooms open to new servers: when you erase someone, Lethe locks their account, takes them out of
# their rooms and sends those rooms' settings again without them. With "manual" you run "lethe unpin" yourself.
unpin: auto

# For rooms in which an erased user's ID cannot be hidden. "refuse" keeps new servers out; "defer" sends them to
# another server in the room; "redact" lets them in, and they see the ID but none of the user's content.
pinned_rooms: refuse

# Another server's message that follows an erased user's cannot be given to a new server as it is.
# "omit" leaves it out; "relay" passes its text on under a relay's name, as a bridge would.
#stranded_messages: omit

# A room's name, topic or avatar that an erased user set: "withhold" it from new servers, or "keep" it.
#room_details: withhold

# How long an erasure can be cancelled before anything is destroyed. The shield does not wait for it.
grace_period: 30d

#log_level: info
#shutdown_timeout: 25s

listen:
  # Where other servers arrive. Behind a reverse proxy, use 127.0.0.1 and no tls.
  federation:
    host: 0.0.0.0
    port: 8448
    # Any listener can have this. A renewed certificate is taken up within seconds.
    #tls:
    #  certificate_path: /etc/lethe/fullchain.pem
    #  key_path: /etc/lethe/privkey.pem
  # The command line talks to this. Keep it private.
  admin: { host: 127.0.0.1, port: 8449 }
  # /metrics, /healthz, /readyz and the status page. It needs no token.
  metrics: { host: 127.0.0.1, port: 9448 }
  # A forward proxy for what the homeserver sends. Off unless given.
  #egress: { host: 127.0.0.1, port: 3128 }
  # Deactivation, export and consent for users' own clients. Off unless given.
  #client: { host: 127.0.0.1, port: 8450 }
# Connections that Lethe makes to other servers.
#outbound:
#  verify_certificates: true
#  allow_networks: []

# Telling other servers of an erasure, and being told.
notices:
  # For rooms in which only other servers' users cannot be hidden. With "refuse", any server could close a room
  # of yours by sending a notice about one of its members.
  pinned_rooms: redact
  #send: true
  #give_up_after: 7d
  #accept: true

# Exports that users ask for through the client listener. They need the admin token.
#export:
#  self_service: true
#  min_interval: 24h
#  lifetime: 48h

# Holds back what users send until they agree to your notice. Off unless given; needs the client listener.
#consent:
#  version: "2027-01"
#  notice_path: ./privacy-notice.txt
#  public_url: https://matrix.example.org
#  language: en
#  exempt_bots_and_bridges: true
#  exempt_users: []

# Checks on a schedule that erased users stay hidden. An interval of 0 turns it off.
#probe:
#  interval: 1h
