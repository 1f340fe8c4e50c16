import { canonicalJson } from "../../matrix/canonical-json.js";
import { MatrixError } from "../../matrix/errors.js";
import { serverOf } from "../../matrix/ids.js";
import { isObject, stringAt } from "../../matrix/json.js";
import { redact } from "../../matrix/redaction.js";
import type { SigningKey } from "../../matrix/signing.js";
import { authorizationHeader, parseAuthorization, verifyRequest } from "../../matrix/x-matrix.js";
import { withAllowedUnsigned } from "../../rewrite/unsigned.js";
import { countUserIds } from "../../rooms/names.js";
import { tryReadPdu } from "../../rooms/reader.js";
import { Stale } from "../../rooms/room.js";
import { encode } from "../answer.js";
import { classify } from "../classify.js";
import { nobodyErased, type ProxyDeps } from "../deps.js";
import { Shares } from "../shares.js";
import { untilSteady } from "../until-steady.js";
import { Departure, type Filtered } from "./departure.js";
import { filterInvitation } from "./invitation.js";
import { leaverOf } from "./pdus.js";
import { filterTransaction } from "./transaction.js";

/** Synapse falls back to the unstable path where a policy server lacks the stable one. */
const POLICY_SIGN = /^\/_matrix\/policy\/(?:v1|unstable\/org\.matrix\.msc4284)\/sign$/;

export interface Outgoing {
  readonly method: string;
  readonly target: string;
  readonly authorization: readonly string[];
  readonly body: Buffer | undefined;
}

export type Verdict =
  | { readonly kind: "unchanged" | "emptied" }
  | { readonly kind: "rewritten"; readonly body: Buffer; readonly authorization: string };

export interface FilterDeps extends ProxyDeps {
  readonly key: SigningKey;
  countEdus(count: number): void;
}

const UNCHANGED: Verdict = { kind: "unchanged" };
const unsigned = () => new MatrixError(401, "M_UNAUTHORIZED", "The request is not signed by this proxy's homeserver");
const busy = () => new MatrixError(503, "M_UNKNOWN", "Erasures kept changing while the request was checked");

/** The rest is push, previews, sign-in and identity servers, which is none of Lethe's business. */
export function isFederation({ target, authorization, method }: Omit<Outgoing, "body">): boolean {
  const reads = method === "GET" || method === "HEAD";
  const signed = authorization.some((header) => /^\s*X-Matrix/i.test(header));
  if (/^\/+_matrix\/+(?:federation|policy)\//.test(target)) return signed || !reads;
  // An identity server's URL may have a path of its own.
  if (target.includes("/_matrix/identity/")) return false;
  // Synapse follows a download's redirect to any URL, with the signature that it made for the first one.
  return signed && (!reads || target.startsWith("/_matrix/key/"));
}

/** The leave of an invited user goes to the server that invited her, and so has her ID. */
async function lastCheckOnly(departure: Departure): Promise<Filtered> {
  const { route, request } = departure;
  const { name } = route.endpoint;
  const declining =
    name === "make_leave" ? departure.param("userId") : name === "send_leave" ? leaverOf(departure.content) : undefined;
  const body = request.body ? [request.body] : [];
  await departure.assertPasses(body, (userId) => userId === declining || departure.knows(userId));
  return {};
}

/**
 * A policy server in the room is shown an event that it is about to be pushed. Synapse also brings it the older events
 * that it backfills. A signature covers only the redacted form, so for those that form is enough.
 */
async function filterPolicyRequest(departure: Departure): Promise<Filtered> {
  const { content: event, destination, request } = departure;
  if (!isObject(event)) return lastCheckOnly(departure);
  const content = withAllowedUnsigned(event);
  if (await departure.passes(content, (userId) => serverOf(userId) === destination)) return { content };
  const work = { roomId: stringAt(event, "room_id") ?? "", body: request.body };
  const view = await departure
    .withView(work, async (opened) => opened)
    .catch((error: unknown) => {
      if (error instanceof Stale) throw error;
      return undefined;
    });
  if (!view?.context.room.servers.has(destination)) {
    await departure.assertPasses(encode(content));
    return { content };
  }
  const { firstJoins, version } = view.context.room;
  if ((firstJoins.get(destination) ?? Infinity) < (tryReadPdu(event, version)?.depth ?? 0)) return { content };
  const redacted = redact(event, version);
  await departure.assertPasses(encode(redacted), view.mayName);
  view.disclosures.count("redacted");
  return { content: redacted, commit: () => view.commit() };
}

/** Decides what becomes of each federation request that the homeserver sends. */
export class EgressFilter {
  readonly #deps: FilterDeps;
  readonly #shares: Shares;

  constructor(deps: FilterDeps) {
    this.#deps = deps;
    this.#shares = new Shares(deps.limits);
  }

  /** Throws if the request must not go. In observe mode all of it runs and is counted, and then is not used. */
  async judge(request: Outgoing): Promise<Verdict> {
    if (this.#deps.mode === "enforce") return this.#judge(request);
    await this.#judge(request).catch(() => {});
    return UNCHANGED;
  }

  async #judge(request: Outgoing): Promise<Verdict> {
    const { erased } = this.#deps;
    const departure = await this.#verify(request);
    // Keys and the like must flow even while Lethe cannot tell who is erased.
    const asked = [Buffer.from(request.target, "latin1")];
    if (!request.body && (await countUserIds(asked, () => true)).size === 0) return UNCHANGED;
    if (nobodyErased(departure)) return UNCHANGED;
    const filtered = await untilSteady(erased, () => this.#filter(departure), busy);
    erased.assertCurrent();
    await filtered.commit?.();
    return this.#verdict(departure, filtered);
  }

  /** Lethe signs what it changes, so it must take nothing that the homeserver did not sign. */
  async #verify({ method, target, authorization, body }: Outgoing): Promise<Departure> {
    const { serverName: origin, keys } = this.#deps;
    const credentials = parseAuthorization(authorization);
    const destination = credentials?.destination;
    if (credentials?.origin !== origin || destination === undefined) throw unsigned();
    const request = { method, target, body };
    const departure = new Departure(this.#deps, classify(method, target), request, this.#shares, destination);
    const signed = { method, uri: target, origin, destination, content: departure.content };
    for (const { key, sig } of credentials.signatures) {
      const publicKey = await keys.publicKey(origin, key);
      if (publicKey && verifyRequest(signed, key, sig, publicKey)) return departure;
    }
    throw unsigned();
  }

  #filter(departure: Departure): Promise<Filtered> {
    const { name } = departure.route.endpoint;
    if (name === "send") return filterTransaction(departure, this.#deps.countEdus);
    if (name === "invite") return filterInvitation(departure);
    return POLICY_SIGN.test(departure.request.target) ? filterPolicyRequest(departure) : lastCheckOnly(departure);
  }

  #verdict({ request, destination, content: given }: Departure, { content, emptied }: Filtered): Verdict {
    if (emptied) return { kind: "emptied" };
    const text = content === undefined ? undefined : canonicalJson(content);
    if (text === undefined || text === canonicalJson(given ?? null)) return UNCHANGED;
    const { serverName: origin, key } = this.#deps;
    const signed = { method: request.method, uri: request.target, origin, destination, content };
    return { kind: "rewritten", body: Buffer.from(text), authorization: authorizationHeader(signed, key) };
  }
}
