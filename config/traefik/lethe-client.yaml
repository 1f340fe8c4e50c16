# Optional: sends "erase me", export and consent to Lethe's client listener, at 127.0.0.1:8450.
# Set listen.client in Lethe's config, and put this beside lethe.yaml.
http:
  routers:
    lethe-client:
      # Only consent needs the last line.
      rule: &rule >-
        PathPrefix(`/_lethe/client/`) ||
        PathRegexp(`^/_matrix/client/(api/v1|[^/]+)/account/deactivate`) ||
        PathRegexp(`^/_matrix/client/(api/v1|[^/]+)/(createRoom|knock/|rooms/[^/]*/(send/|state/|invite|kick|ban|unban|upgrade))`)
      priority: 99999
      service: lethe-client
      tls: {}
    lethe-client-plain:
      rule: *rule
      priority: 99999
      service: lethe-client
  services:
    lethe-client:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8450
