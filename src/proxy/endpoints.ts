import type { Answer } from "./answer.js";
import type { Exchange } from "./exchange.js";
import { hierarchy, publicRooms } from "./handlers/directory.js";
import { backfill, event, getMissingEvents, timestampToEvent } from "./handlers/history.js";
import { makeEntry, peek, sendJoin, sendKnock } from "./handlers/membership.js";
import { eventAuth, state, stateIds } from "./handlers/state.js";
import { transactionResults } from "./handlers/transaction.js";

export type Handler = (exchange: Exchange) => Promise<Answer>;

/**
 * - a function rewrites the homeserver's answer;
 * - `check`: the answer holds no room events, and gets only the last check;
 * - `public`: keys and versions, served even while Lethe cannot tell who is erased;
 * - `stream`: media, passed on as it arrives;
 * - `own`: Lethe answers through a hook, and the homeserver never sees the request;
 * - `refuse`: not served on this listener.
 */
export type Treatment = Handler | "check" | "public" | "stream" | "own" | "refuse";

export interface Endpoint {
  /** The label in metrics, and what hooks attach to. */
  readonly name: string;
  readonly methods: readonly string[];
  /** `:name` takes a segment as a parameter, `*` any one segment, and `**` the rest. */
  readonly path: string;
  readonly treatment: Treatment;
}

function row(name: string, methods: string, path: string, treatment: Treatment): Endpoint {
  return { name, methods: methods.split(" "), path, treatment };
}

const FEDERATION = "/_matrix/federation";
/** Any version, since homeservers answer alike under `v1`, `v2` and `unstable`. */
const ANY = `${FEDERATION}/*`;

export const ENDPOINTS: readonly Endpoint[] = [
  row("send", "PUT", `${ANY}/send/:txnId`, transactionResults),
  row("backfill", "GET", `${ANY}/backfill/:roomId`, backfill),
  row("event", "GET", `${ANY}/event/:eventId`, event),
  row("get_missing_events", "POST", `${ANY}/get_missing_events/:roomId`, getMissingEvents),
  row("timestamp_to_event", "GET", `${ANY}/timestamp_to_event/:roomId`, timestampToEvent),
  row("state", "GET", `${ANY}/state/:roomId`, state),
  row("state_ids", "GET", `${ANY}/state_ids/:roomId`, stateIds),
  row("event_auth", "GET", `${ANY}/event_auth/:roomId/:eventId`, eventAuth),
  row("make_join", "GET", `${ANY}/make_join/:roomId/:userId`, makeEntry),
  row("send_join", "PUT", `${ANY}/send_join/:roomId/:eventId`, sendJoin),
  row("make_knock", "GET", `${ANY}/make_knock/:roomId/:userId`, makeEntry),
  row("send_knock", "PUT", `${ANY}/send_knock/:roomId/:eventId`, sendKnock),
  row("peek", "PUT GET", `${ANY}/peek/:roomId/:peekId`, peek),
  row("hierarchy", "GET", `${ANY}/hierarchy/:roomId`, hierarchy),
  row("public_rooms", "GET POST", `${ANY}/publicRooms`, publicRooms),
  // A template holds only event IDs and the caller's own user, and an invitation comes back as it was sent, signed.
  row("make_leave", "GET", `${ANY}/make_leave/:roomId/:userId`, "check"),
  row("send_leave", "PUT", `${ANY}/send_leave/:roomId/:eventId`, "check"),
  row("invite", "PUT", `${ANY}/invite/:roomId/:eventId`, "check"),
  row("exchange_third_party_invite", "PUT", `${ANY}/exchange_third_party_invite/:roomId`, "check"),
  row("third_party_bind", "PUT POST", `${ANY}/3pid/onbind`, "check"),
  row("openid_userinfo", "GET", `${ANY}/openid/userinfo`, "check"),
  row("query_profile", "GET", `${ANY}/query/profile`, "check"),
  row("query_directory", "GET", `${ANY}/query/directory`, "check"),
  row("account_status", "POST", `${ANY}/query/account_status`, "check"),
  row("account_status", "POST", `${FEDERATION}/unstable/org.matrix.msc3720/query/account_status`, "check"),
  row("query", "GET", `${ANY}/query/:queryType`, "check"),
  row("user_devices", "GET", `${ANY}/user/devices/:userId`, "check"),
  row("keys_query", "POST", `${ANY}/user/keys/query`, "check"),
  row("keys_claim", "POST", `${ANY}/user/keys/claim`, "check"),
  row("erasure_notice", "POST", `${FEDERATION}/v1/user/erase`, "own"),
  row("erasure_notice", "POST", `${FEDERATION}/unstable/org.matrix.msc2438/user/erase`, "own"),
  row("media", "GET", `${ANY}/media/download/:mediaId/**`, "stream"),
  row("media", "GET", `${ANY}/media/thumbnail/:mediaId/**`, "stream"),
  row("legacy_media", "GET", "/_matrix/media/*/download/:serverName/:mediaId/**", "stream"),
  row("legacy_media", "GET", "/_matrix/media/*/thumbnail/:serverName/:mediaId/**", "stream"),
  row("version", "GET", `${ANY}/version`, "public"),
  row("server_keys", "GET", "/_matrix/key/v2/server/**", "public"),
  row("key_query", "GET POST", "/_matrix/key/v2/query/**", "public"),
  // A policy server and the `.well-known` host are services of their own, not parts of the homeserver's federation port.
  row("policy_sign", "POST", "/_matrix/policy/v1/sign", "refuse"),
  row("well_known", "GET", "/.well-known/matrix/server", "refuse"),
];

/** Anything else under `/_matrix/federation` or `/_matrix/key`. */
export const UNKNOWN: Endpoint = row("unknown", "", "", "check");
/** Anything outside them: the client API and the homeserver's admin API above all. */
export const OUTSIDE: Endpoint = row("outside", "", "", "refuse");
