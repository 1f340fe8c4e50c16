# Values for the chart in ../helm/lethe, beside an Element Server Suite whose release is called "ess".
# Install it in the same namespace: helm install lethe ../helm/lethe --namespace ess --values lethe-values.yaml
# The secret "lethe" needs no signing-key then. Get its admin-token from Matrix Authentication Service:
#
#   mas-cli manage issue-compatibility-token --yes-i-want-to-grant-synapse-admin-privileges USER

image:
  repository: registry.example.org/lethe

config:
  server_name: example.org
  homeserver:
    # The suite's HAProxy, which routes to the workers.
    url: http://ess-synapse:8008

secrets:
  signing_key: { name: ess-generated, key: SYNAPSE_SIGNING_KEY }
