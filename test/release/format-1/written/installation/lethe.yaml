server_name: home.test:8448
signing_key_path: signing.key
homeserver:
  url: http://127.0.0.1:8008
  admin_token_path: admin.token
  poll_interval: 1s
listen:
  federation:
    host: 127.0.0.1
    port: 8448
  admin:
    host: 127.0.0.1
    port: 8449
  metrics:
    host: 127.0.0.1
    port: 9448
  egress:
    host: 127.0.0.1
    port: 3128
  client:
    host: 127.0.0.1
    port: 8450
notices:
  appservices:
    - name: slack
      url: http://127.0.0.1:8008/bridges/slack
      hs_token_path: bridge.token
    - name: irc
      url: http://127.0.0.1:8008/bridges/irc
      hs_token_path: bridge.token
consent:
  version: "1.10"
  notice_path: notice.txt
  public_url: https://home.test
probe:
  interval: 0
