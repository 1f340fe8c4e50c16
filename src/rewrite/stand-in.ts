import { createHash } from "node:crypto";
import { canonicalJson } from "../matrix/canonical-json.js";
import { contentHash, eventIdOf, referenceHash } from "../matrix/hashes.js";
import { arrayAt, type Json, type JsonObject, objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { redact } from "../matrix/redaction.js";
import { type SigningKey, signEvent } from "../matrix/signing.js";
import { AUTHORISER, MEMBER, settingKeys } from "./event-parts.js";
import type { Rules } from "./fate.js";
import { type Swap, scanJson } from "./mentions.js";
import { type Scrubbing, scrubContent, swapAndLink } from "./scrub.js";

/** The spec's limits on an event and on its `state_key`, with room for the hash and the signature. */
const MAX_UNSIGNED_BYTES = 65_536 - 512;
const MAX_KEY_BYTES = 255;

/**
 * How to make a stand-in again from the real event. This is what the store keeps: it holds no content and no user ID,
 * not even that of a bystander who may be erased later.
 */
export interface Recipe {
  readonly id: string;
  readonly kind: "hidden" | "bridged";
  readonly contentHash: string;
  /** Versions 1 and 2 cite an event by ID and hash. */
  readonly referenceHash?: string;
  readonly prevEvents: Json[];
  readonly authEvents: Json[];
  /** Relation targets: the real ID, then the stand-in's. */
  readonly links: [string, string][];
  readonly cutQuote: boolean;
  /** The scrubbed content was too large or still named someone, so only the redacted form is given. */
  readonly bare: boolean;
}

export interface Mint extends Rules {
  readonly key: SigningKey;
  readonly swap: Swap;
}

export type Plan = Pick<Recipe, "kind" | "prevEvents" | "authEvents" | "links" | "cutQuote"> & { moves: boolean };

/** What redaction keeps, and what the room needs beyond that. */
function remains(event: Pdu, mint: Mint): JsonObject {
  const redacted = redact(event.json, mint.version);
  // A third-party invitation is signed over the real ID, and would no longer verify.
  const { third_party_invite: _, ...content } = objectAt(redacted, "content") ?? {};
  for (const key of event.type === MEMBER ? [AUTHORISER] : (settingKeys(event) ?? [])) {
    const value = event.content[key];
    if (value !== undefined) content[key] = value;
  }
  return { ...redacted, content };
}

function shape(event: Pdu, recipe: Omit<Recipe, "contentHash">, mint: Mint): JsonObject {
  const scrubbing: Scrubbing = { swap: mint.swap, links: new Map(recipe.links), cutQuote: recipe.cutQuote };
  const source = recipe.kind === "hidden" ? remains(event, mint) : event.json;
  const { hashes: _h, signatures: _s, unsigned: _u, prev_events: _p, auth_events: _a, content, ...rest } = source;
  const shaped = swapAndLink(rest, scrubbing) as JsonObject;
  shaped.content =
    recipe.kind === "hidden" ? swapAndLink(content ?? {}, scrubbing) : scrubContent(event.content, scrubbing);
  shaped.prev_events = recipe.prevEvents;
  shaped.auth_events = recipe.authEvents;
  if (shaped.origin !== undefined) shaped.origin = mint.serverName;
  if (!mint.version.hashedEventIds) shaped.event_id = recipe.id;
  return recipe.bare ? redact(shaped, mint.version) : shaped;
}

function isSafe(shaped: JsonObject, mint: Mint): boolean {
  let named = false;
  scanJson(shaped, (userId) => {
    named ||= mint.isHidden(userId);
  });
  return (
    !named &&
    Buffer.byteLength(canonicalJson(shaped)) <= MAX_UNSIGNED_BYTES &&
    Buffer.byteLength(stringAt(shaped, "state_key") ?? "") <= MAX_KEY_BYTES
  );
}

/** In versions 1 and 2 an ID needs the signature of the server that it names, so a remote user's event gets one of ours. */
function ownEventId(event: Pdu, mint: Mint): string {
  const digest = createHash("sha256").update(`${mint.swap(event.sender)}\n${event.id}`);
  return `$${digest.digest("base64url")}:${mint.serverName}`;
}

/** Settles an event's stand-in. The same event, plan and pseudonyms always give the same one. */
export function mintStandIn(event: Pdu, { moves, ...plan }: Plan, mint: Mint): Recipe | undefined {
  const { version } = mint;
  const id = moves && !version.hashedEventIds ? ownEventId(event, mint) : event.id;
  for (const bare of [false, true]) {
    const shaped = shape(event, { ...plan, id, bare }, mint);
    if (!isSafe(shaped, mint)) continue;
    const sha256 = contentHash(shaped);
    const hashed = { ...shaped, hashes: { sha256 } };
    const identity = version.hashedEventIds
      ? { id: eventIdOf(hashed, version) }
      : { id, referenceHash: referenceHash(hashed, version) };
    return { ...plan, ...identity, bare, contentHash: sha256 };
  }
  return undefined;
}

/** The redacted, signed stand-in. Nothing if the recipe no longer yields the ID that was given out. */
export function signStandIn(event: Pdu, recipe: Recipe, mint: Mint): JsonObject | undefined {
  const { version } = mint;
  const redacted = redact({ ...shape(event, recipe, mint), hashes: { sha256: recipe.contentHash } }, version);
  if (version.hashedEventIds && eventIdOf(redacted, version) !== recipe.id) return undefined;
  return signEvent(redacted, version, mint.serverName, mint.key);
}

/**
 * The stand-in with the real event's content as it is, if that is what it was minted with. Most are bridged only for
 * their parents, and the hash shows that without a search for anything to scrub.
 */
export function dressUnscrubbed(signed: JsonObject, event: Pdu, recipe: Recipe): JsonObject | undefined {
  const dressed = { ...signed, content: event.content };
  return contentHash(dressed) === recipe.contentHash ? dressed : undefined;
}

/** The stand-in with its content, if `event` still has the content that it was minted with; otherwise as signed. */
export function dressStandIn(signed: JsonObject, event: Pdu, recipe: Recipe, mint: Mint): JsonObject {
  const shaped = shape(event, recipe, mint);
  if (contentHash(shaped) !== recipe.contentHash) return signed;
  return { ...shaped, hashes: { sha256: recipe.contentHash }, signatures: signed.signatures ?? {} };
}

/** How an event cites a stand-in. */
export function citationOf(recipe: Recipe): Json {
  return recipe.referenceHash === undefined ? recipe.id : [recipe.id, { sha256: recipe.referenceHash }];
}

/** An event's own citations, each with the ID that it cites. */
export function citationsIn(event: Pdu, list: "prev_events" | "auth_events"): [id: string, citation: Json][] {
  const ids = list === "prev_events" ? event.prevEvents : event.authEvents;
  return ids.map((id, index) => [id, arrayAt(event.json, list)?.[index] ?? id]);
}
