# Add these to the values of Element Server Suite's matrix-stack chart, once Lethe runs (see lethe-values.yaml).
#
# "only_externally" routes at the ingress. The other choice routes in HAProxy, which would send Lethe's own requests
# back to Lethe. An ingress controller that resolves "%2F.." before it routes, as nginx does, lets a federation request
# pass for a client's. Use Traefik, and make sure with `lethe check --public`.
#
# Traefik must have providers.kubernetesIngress.allowEmptyServices: true. Without it, these routes go while no Lethe is
# ready, and federation reaches Synapse unfiltered. To test that, scale Lethe to 0: /_matrix/key/v2/server must give 503.
synapse:
  ingress:
    additionalPaths:
      - path: /_matrix/federation
        availability: only_externally
        service: &lethe { name: lethe, port: { name: federation } }
      - { path: /_matrix/key, availability: only_externally, service: *lethe }
      - { path: /_matrix/media/r0/download, availability: only_externally, service: *lethe }
      - { path: /_matrix/media/r0/thumbnail, availability: only_externally, service: *lethe }
      - { path: /_matrix/media/v1/download, availability: only_externally, service: *lethe }
      - { path: /_matrix/media/v1/thumbnail, availability: only_externally, service: *lethe }
      - { path: /_matrix/media/v3/download, availability: only_externally, service: *lethe }
      - { path: /_matrix/media/v3/thumbnail, availability: only_externally, service: *lethe }

# Lets Lethe close accounts. Put this under the key mas.yaml of the secret "lethe", with the same mas-client-secret:
#
#   clients:
#     - { client_id: 0000000000000000000001ETHE, client_auth_method: client_secret_basic, client_secret: … }
#   policy: { data: { admin_clients: [0000000000000000000001ETHE] } }
matrixAuthenticationService:
  additional:
    lethe: { configSecret: lethe, configSecretKey: mas.yaml }
