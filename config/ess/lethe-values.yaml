# Values for the chart in ../helm/lethe, beside an Element Server Suite whose release is called "ess".
# Install it in the same namespace: helm install lethe ../helm/lethe --namespace ess --values lethe-values.yaml
# The secret "lethe" needs no signing-key then, but a random mas-client-secret. Get its admin-token from
# Matrix Authentication Service:
#
#   mas-cli manage issue-compatibility-token --yes-i-want-to-grant-synapse-admin-privileges USER

image:
  repository: registry.example.org/lethe

config:
  server_name: example.org
  homeserver:
    # The suite's HAProxy, which routes to the workers.
    url: http://ess-synapse:8008
    # The client that matrix-stack-values.yaml makes.
    mas:
      url: http://ess-matrix-authentication-service:8080
      client_id: 0000000000000000000001ETHE

secrets:
  signing_key: { name: ess-generated, key: SYNAPSE_SIGNING_KEY }
  homeserver_mas_client_secret: { name: lethe, key: mas-client-secret }
