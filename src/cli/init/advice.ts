import { readFileSync } from "node:fs";
import { resolve } from "node:path";
import { DEFAULT_CONFIG_PATH } from "../../config/load.js";
import { openFederationPorts, USUAL_PORTS } from "./listeners.js";
import type { Plan } from "./plan.js";

export const REVERSE_PROXIES = {
  nginx: {
    file: "lethe.conf",
    place: "Add these lines to every nginx server block that serves /_matrix, and reload nginx",
  },
  caddy: { file: "lethe.caddy", place: "Add these lines to every Caddy site that serves /_matrix, and reload Caddy" },
  traefik: { file: "lethe.yaml", place: "Save these lines as lethe.yaml in the directory of Traefik's file provider" },
};
export type ReverseProxy = keyof typeof REVERSE_PROXIES;

/** What was found, and what will be done about it. */
export function summary({ synapse, url, clientUrl, key, token, out }: Plan): string[] {
  return [
    `Synapse is ${synapse.settings.server_name}, at ${url}${clientUrl ? `, with clients at ${clientUrl}` : ""}.`,
    ...synapse.files.map((file) => `  Read ${file}`),
    key.content === undefined
      ? `Lethe will sign with the key in ${key.path}.`
      : `Synapse's signing key will be copied to ${key.path}.`,
    token.source === "registration" &&
      `A server admin will be registered for Lethe, and its token saved in ${token.path}.`,
    token.source === "file" && `Lethe will use the admin token in ${token.path}.`,
    `The config will be written to ${out}.`,
    "It has \"unpin: auto\": where a room's state names an erased user, Lethe sends it again in local members' names.",
  ].filter((line) => line !== false);
}

/** What only the operator can see to. */
export function cautions({ synapse, token, url }: Plan): string[] {
  const { settings, hasMas, hasWorkers } = synapse;
  const { server_name: name, federation_domain_whitelist: allowed } = settings;
  const openPorts = openFederationPorts(synapse);
  const tokenExpires = Boolean(settings.session_lifetime ?? settings.nonrefreshable_access_token_lifetime);
  const howToGetToken = hasMas
    ? 'Get one with "mas-cli manage issue-compatibility-token --yes-i-want-to-grant-synapse-admin-privileges USER"'
    : "Get a server admin's access token";
  return [
    token.source === "none" &&
      "Lethe has no admin token, so it will not notice erasures made on Synapse, or delete anything. " +
        `${howToGetToken}, save it in ${token.path}, and uncomment admin_token_path in the config.`,
    hasMas &&
      "Matrix Authentication Service holds the accounts. Lethe can close them only once you fill in homeserver.mas.",
    token.source !== "none" &&
      tokenExpires &&
      `Synapse limits the lifetime of sessions, so the admin token will expire. Put a new one in ${token.path} by then.`,
    openPorts.length > 0 &&
      `Synapse serves federation beyond loopback on port ${openPorts.join(" and ")}. ` +
        "A server that can reach that goes round Lethe: set bind_addresses, or close it in the firewall.",
    allowed &&
      !allowed.includes(name) &&
      `Add ${name} to Synapse's federation_domain_whitelist: Lethe reads rooms under it.`,
    hasWorkers &&
      `Synapse has workers, and all federation will go to ${url}. ` +
        "To keep them in use, point homeserver.url at a private proxy that routes to them.",
    hasWorkers &&
      settings.enable_media_repo === false &&
      "The main process serves no media. Until homeserver.url leads to the media worker too, other servers get none.",
  ].filter((line) => typeof line === "string");
}

export function nextSteps({ out, ports }: Plan, proxy: ReverseProxy): string[] {
  const { file, place } = REVERSE_PROXIES[proxy];
  const rules = readFileSync(new URL(`../../../config/${proxy}/${file}`, import.meta.url), "utf8")
    .replaceAll(`127.0.0.1:${USUAL_PORTS.federation}`, `127.0.0.1:${ports.federation}`)
    .replaceAll("\t", "    ")
    .split("\n")
    .filter((line) => !/^\s*(?:#|$)/.test(line));
  const config = out === resolve(DEFAULT_CONFIG_PATH) ? "" : ` --config ${shellWord(out)}`;
  return [
    `1. Start Lethe: lethe serve${config}`,
    `2. ${place}:`,
    "",
    "# Lethe: begin",
    ...rules,
    "# Lethe: end",
    "",
    `3. Test each public address: lethe check${config} --public https://HOST`,
  ];
}

function shellWord(word: string): string {
  return /^[\w./-]+$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}
