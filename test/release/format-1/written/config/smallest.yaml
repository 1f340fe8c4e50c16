server_name: home.test:8448
signing_key_path: signing.key
homeserver:
  url: http://127.0.0.1:8008
