// The configs that the release is given. `EVERY_KEY` is only loaded, so its files and addresses need not exist.
import { mergeSettings } from "../../support/settings.js";
import { HOME } from "./story.js";

const PORTS = { federation: 8448, admin: 8449, metrics: 9448, egress: 3128, client: 8450 };
const listeners = (more) =>
  Object.fromEntries(Object.entries(PORTS).map(([name, port]) => [name, { host: "127.0.0.1", port, ...more }]));
const bridge = (name) => ({ name, url: `http://127.0.0.1:8008/bridges/${name}`, hs_token_path: "bridge.token" });

export const SMALLEST = {
  server_name: HOME,
  signing_key_path: "signing.key",
  homeserver: { url: "http://127.0.0.1:8008" },
};

export const IN_USE = mergeSettings(SMALLEST, {
  homeserver: { admin_token_path: "admin.token", poll_interval: "1s" },
  listen: listeners(),
  notices: { appservices: [bridge("slack"), bridge("irc")] },
  consent: { version: "1.10", notice_path: "notice.txt", public_url: "https://home.test" },
  probe: { interval: 0 },
});

export const EVERY_KEY = mergeSettings(IN_USE, {
  data_dir: "store",
  database_url: "postgres://lethe@127.0.0.1/lethe",
  mode: "observe",
  pinned_rooms: "redact",
  grace_period: "14d",
  log_level: "debug",
  shutdown_timeout: "10s",
  homeserver: { complete_polled_erasures: true },
  listen: listeners({ tls: { certificate_path: "fullchain.pem", key_path: "privkey.pem" } }),
  limits: {
    request_mib: 16,
    buffered_requests_mib: 128,
    answer_mib: 256,
    buffered_answers_mib: 512,
    connections: 5000,
    request_timeout: "1m",
    homeserver_timeout: "5m",
    rewrites: 8,
    rewrites_per_origin: 2,
    queue_per_origin: 64,
    events_per_request: 100_000,
  },
  outbound: {
    verify_certificates: false,
    extra_ca_paths: ["ca.pem"],
    allow_networks: ["127.0.0.0/8"],
    egress_clients: ["127.0.0.1"],
  },
  notices: { send: false, give_up_after: "3d", accept: false, accept_per_server_per_hour: 10, accept_per_hour: 50 },
  probe: { interval: "2h", users_per_run: 3, events_per_room: 500 },
  consent: { language: "de-CH", exempt_bots_and_bridges: false, exempt_users: [`@irc_*:${HOME}`] },
  export: { self_service: false, min_interval: "12h", lifetime: "24h" },
});
