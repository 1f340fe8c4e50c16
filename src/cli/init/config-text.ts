import { dirname, relative } from "node:path";
import { stringify } from "yaml";
import type { Plan } from "./plan.js";
import type { SynapseConfig } from "./synapse-config.js";

/** Quoted where YAML needs it, and always on one line. */
function scalar(value: string): string {
  return stringify(value, { lineWidth: 0, blockQuote: false, doubleQuotedAsJSON: true }).trimEnd();
}

/** Commented out: only the operator can make a client in MAS. */
function masLines({ settings }: SynapseConfig): string {
  return `
  # Matrix Authentication Service holds the accounts. Give Lethe a client there, with client_auth_method:
  # client_secret_basic, and list it in policy.data.admin_clients. The listener at url needs the adminapi resource.
  #mas:
  #  url: ${scalar(settings.matrix_authentication_service?.endpoint ?? "http://localhost:8080")}
  #  client_id: 0000000000000000000001ETHE
  #  client_secret_path: ./mas-client.secret`;
}

export function configText({ synapse, out, dataDir, url, clientUrl, key, token, ports }: Plan): string {
  // Files beside the config move with it.
  const file = (path: string) => scalar(dirname(path) === dirname(out) ? `./${relative(dirname(out), path)}` : path);
  const clientLines = `\n  # Where its client and admin APIs are.\n  client_url: ${scalar(clientUrl ?? "")}`;
  return `# Lethe's config, written by "lethe init". After a change, run "lethe check" and restart Lethe.
# Paths start from this file's directory. docs/reference/configuration.md lists every key.

server_name: ${scalar(synapse.settings.server_name)}

# The homeserver's own signing key. Guard Lethe as you guard the homeserver.
signing_key_path: ${file(key.path)}

homeserver:
  # The homeserver's own listener, never its public address, which leads back to Lethe.
  url: ${scalar(url)}${clientUrl ? clientLines : ""}
  # A file holding a server admin's access token. With it, Lethe notices erasures made on the homeserver,
  # and carries out its own. Without it, Lethe shields and lists what is left for you to do.
  ${token.source === "none" ? "#" : ""}admin_token_path: ${file(token.path)}
  # Whether erasures found on the homeserver also get uploads deleted, rooms purged and notices sent.
  # On the first start, that means every account that was ever erased.
  complete_polled_erasures: false${synapse.hasMas ? masLines(synapse) : ""}

# The store and its secret. Back it up: without it, no erased user is recognised.
data_dir: ${scalar(dataDir)}

# "observe" forwards everything unchanged, and counts what "enforce" would have changed.
mode: enforce

# How long an erasure can be cancelled before anything is destroyed. The shield does not wait for it.
grace_period: 30d

# A room's power levels or memberships can hold an erased user's ID where it cannot be hidden. "auto" sends that
# state again without the ID, in local members' names. "manual" waits for you to run "lethe unpin".
unpin: auto

# Until then, "refuse" keeps new servers out of such a room. "redact" lets them in, and they see the ID but none
# of the user's content.
pinned_rooms: refuse

notices:
  # The same, where the erased user is another server's. With "refuse", that server could close your rooms.
  pinned_rooms: redact

listen:
  # The reverse proxy sends other servers here.
  federation: { host: 127.0.0.1, port: ${ports.federation} }
  # The command line talks to this. Keep it private.
  admin: { host: 127.0.0.1, port: ${ports.admin} }
  # /metrics, /healthz, /readyz and the status page. It needs no token.
  metrics: { host: 127.0.0.1, port: ${ports.metrics} }
  # A forward proxy that filters what the homeserver sends, such as invitations. See docs/reference/egress.md.
  #egress: { host: 127.0.0.1, port: 3128 }
  # "Erase me", export and consent for users' own clients. See docs/reference/user-rights.md.
  #client: { host: 127.0.0.1, port: 8450 }
`;
}
