import { hierarchy, publicRooms } from "./handlers/directory.js";
import { erasureNotice } from "./handlers/erasure-notice.js";
import type { Handler } from "./handlers/handler.js";
import { backfill, event, getMissingEvents, timestampToEvent } from "./handlers/history.js";
import { accountStatus, devices, keysClaim, keysQuery, profile } from "./handlers/look-ups.js";
import { makeEntry, peek, sendJoin, sendKnock } from "./handlers/membership.js";
import { eventAuth, state, stateIds } from "./handlers/state.js";
import { transactionResults } from "./handlers/transaction.js";
import { legacyMedia, media } from "./handlers/uploads.js";

/**
 * - `filter`: the answer is read whole, rewritten if there is a handler, and gets the last check;
 * - `public`: keys and versions, served even while Lethe cannot tell who is erased;
 * - `stream`: media, passed on as it arrives;
 * - `own`: the handler answers, and the homeserver never sees the request;
 * - `refuse`: not served on this listener.
 */
export type Treatment = "filter" | "public" | "stream" | "own" | "refuse";

export interface Endpoint {
  /** The label in metrics. */
  readonly name: string;
  readonly methods: readonly string[];
  /** `:name` takes a segment as a parameter, `*` any one segment, and `**` the rest. */
  readonly path: string;
  readonly treatment: Treatment;
  readonly handler: Handler | undefined;
}

function row(name: string, methods: string, path: string, treatment: Treatment, handler?: Handler): Endpoint {
  return { name, methods: methods.split(" "), path, treatment, handler };
}

const FEDERATION = "/_matrix/federation";
/** Any version, since homeservers answer alike under `v1`, `v2` and `unstable`. */
const ANY = `${FEDERATION}/*`;

export const ENDPOINTS: readonly Endpoint[] = [
  row("send", "PUT", `${ANY}/send/:txnId`, "filter", transactionResults),
  row("backfill", "GET", `${ANY}/backfill/:roomId`, "filter", backfill),
  row("event", "GET", `${ANY}/event/:eventId`, "filter", event),
  row("get_missing_events", "POST", `${ANY}/get_missing_events/:roomId`, "filter", getMissingEvents),
  row("timestamp_to_event", "GET", `${ANY}/timestamp_to_event/:roomId`, "filter", timestampToEvent),
  row("state", "GET", `${ANY}/state/:roomId`, "filter", state),
  row("state_ids", "GET", `${ANY}/state_ids/:roomId`, "filter", stateIds),
  row("event_auth", "GET", `${ANY}/event_auth/:roomId/:eventId`, "filter", eventAuth),
  row("make_join", "GET", `${ANY}/make_join/:roomId/:userId`, "filter", makeEntry),
  row("send_join", "PUT", `${ANY}/send_join/:roomId/:eventId`, "filter", sendJoin),
  row("make_knock", "GET", `${ANY}/make_knock/:roomId/:userId`, "filter", makeEntry),
  row("send_knock", "PUT", `${ANY}/send_knock/:roomId/:eventId`, "filter", sendKnock),
  row("peek", "PUT GET", `${ANY}/peek/:roomId/:peekId`, "filter", peek),
  row("hierarchy", "GET", `${ANY}/hierarchy/:roomId`, "filter", hierarchy),
  row("public_rooms", "GET POST", `${ANY}/publicRooms`, "filter", publicRooms),
  // A template holds only event IDs and the caller's own user, and an invitation comes back as it was sent, signed.
  row("make_leave", "GET", `${ANY}/make_leave/:roomId/:userId`, "filter"),
  row("send_leave", "PUT", `${ANY}/send_leave/:roomId/:eventId`, "filter"),
  row("invite", "PUT", `${ANY}/invite/:roomId/:eventId`, "filter"),
  row("exchange_third_party_invite", "PUT", `${ANY}/exchange_third_party_invite/:roomId`, "filter"),
  row("third_party_bind", "PUT POST", `${ANY}/3pid/onbind`, "filter"),
  row("openid_userinfo", "GET", `${ANY}/openid/userinfo`, "filter"),
  row("query_profile", "GET", `${ANY}/query/profile`, "filter", profile),
  row("query_directory", "GET", `${ANY}/query/directory`, "filter"),
  row("account_status", "POST", `${ANY}/query/account_status`, "filter", accountStatus),
  row(
    "account_status",
    "POST",
    `${FEDERATION}/unstable/org.matrix.msc3720/query/account_status`,
    "filter",
    accountStatus,
  ),
  row("query", "GET", `${ANY}/query/:queryType`, "filter"),
  row("user_devices", "GET", `${ANY}/user/devices/:userId`, "filter", devices),
  row("keys_query", "POST", `${ANY}/user/keys/query`, "filter", keysQuery),
  row("keys_claim", "POST", `${ANY}/user/keys/claim`, "filter", keysClaim),
  row("erasure_notice", "POST", `${FEDERATION}/v1/user/erase`, "own", erasureNotice),
  row("erasure_notice", "POST", `${FEDERATION}/unstable/org.matrix.msc2438/user/erase`, "own", erasureNotice),
  row("media", "GET", `${ANY}/media/download/:mediaId/**`, "stream", media),
  row("media", "GET", `${ANY}/media/thumbnail/:mediaId/**`, "stream", media),
  row("legacy_media", "GET", "/_matrix/media/*/download/:serverName/:mediaId/**", "stream", legacyMedia),
  row("legacy_media", "GET", "/_matrix/media/*/thumbnail/:serverName/:mediaId/**", "stream", legacyMedia),
  // Browsers ask this first, and a Kubernetes Ingress cannot route by method. The answer is the same for every file.
  row("media_preflight", "OPTIONS", "/_matrix/media/**", "public"),
  row("version", "GET", `${ANY}/version`, "public"),
  row("server_keys", "GET", "/_matrix/key/v2/server/**", "public"),
  row("key_query", "GET POST", "/_matrix/key/v2/query/**", "public"),
  // A policy server and the `.well-known` host are services of their own, not parts of the homeserver's federation port.
  row("policy_sign", "POST", "/_matrix/policy/v1/sign", "refuse"),
  row("well_known", "GET", "/.well-known/matrix/server", "refuse"),
];

/** Anything else under `/_matrix/federation` or `/_matrix/key`. */
export const UNKNOWN: Endpoint = row("unknown", "", "", "filter");
/** Anything outside them: the client API and the homeserver's admin API above all. */
export const OUTSIDE: Endpoint = row("outside", "", "", "refuse");
