server_name: home.test:8448
signing_key_path: signing.key
homeserver:
  url: http://127.0.0.1:8008
  admin_token_path: admin.token
  poll_interval: 1s
  complete_polled_erasures: true
listen:
  federation:
    host: 127.0.0.1
    port: 8448
    tls:
      certificate_path: fullchain.pem
      key_path: privkey.pem
  admin:
    host: 127.0.0.1
    port: 8449
    tls:
      certificate_path: fullchain.pem
      key_path: privkey.pem
  metrics:
    host: 127.0.0.1
    port: 9448
    tls:
      certificate_path: fullchain.pem
      key_path: privkey.pem
  egress:
    host: 127.0.0.1
    port: 3128
    tls:
      certificate_path: fullchain.pem
      key_path: privkey.pem
  client:
    host: 127.0.0.1
    port: 8450
    tls:
      certificate_path: fullchain.pem
      key_path: privkey.pem
notices:
  appservices:
    - name: slack
      url: http://127.0.0.1:8008/bridges/slack
      hs_token_path: bridge.token
    - name: irc
      url: http://127.0.0.1:8008/bridges/irc
      hs_token_path: bridge.token
  send: false
  give_up_after: 3d
  accept: false
  accept_per_server_per_hour: 10
  accept_per_hour: 50
consent:
  version: "1.10"
  notice_path: notice.txt
  public_url: https://home.test
  language: de-CH
  exempt_bots_and_bridges: false
  exempt_users:
    - "@irc_*:home.test:8448"
probe:
  interval: 2h
  users_per_run: 3
  events_per_room: 500
data_dir: store
database_url: postgres://lethe@127.0.0.1/lethe
mode: observe
pinned_rooms: redact
grace_period: 14d
log_level: debug
shutdown_timeout: 10s
limits:
  request_mib: 16
  buffered_requests_mib: 128
  answer_mib: 256
  buffered_answers_mib: 512
  connections: 5000
  request_timeout: 1m
  homeserver_timeout: 5m
  rewrites: 8
  rewrites_per_origin: 2
  queue_per_origin: 64
  events_per_request: 100000
outbound:
  verify_certificates: false
  extra_ca_paths:
    - ca.pem
  allow_networks:
    - 127.0.0.0/8
  egress_clients:
    - 127.0.0.1
export:
  self_service: false
  min_interval: 12h
  lifetime: 24h
