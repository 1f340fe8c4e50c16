# Sends federation and old-style media downloads to Lethe, at 127.0.0.1:8451.
# Put it in the directory of Traefik's file provider. Your own routers stay as they are.
# Do not turn it into labels on Lethe's container: those go when it stops, and your own routers would take over.
#
# It relies on Traefik routing by the path that it forwards, as 3.7 does. `lethe check --public` tests yours.
# The routers cover every host name and default entry point. If Traefik serves other homeservers too, add a Host rule.
http:
  routers:
    lethe:
      rule: &rule >-
        PathRegexp(`(?i)^/+_matrix(%|/+(federation|key|(media/+)?[^/]*%))`) ||
        (PathRegexp(`(?i)^/+_matrix/+media/+[^/]*/+(download|thumbnail)`) && !Method(`OPTIONS`))
      # Above the priority that a router gets by default, which is the length of its rule.
      priority: 100000
      service: lethe
      tls: {}
    # For entry points without TLS, as behind a load balancer.
    lethe-plain:
      rule: *rule
      priority: 100000
      service: lethe
  services:
    lethe:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8451
