import { createHash } from "node:crypto";
import { canonicalJson } from "../matrix/canonical-json.js";
import { contentHash, eventIdOf, referenceHash } from "../matrix/hashes.js";
import { arrayAt, type Json, type JsonObject, objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { redact } from "../matrix/redaction.js";
import { signEvent } from "../matrix/signing.js";
import { userIdsIn } from "./event-parts.js";
import { isRoomDetail } from "./kept-state.js";
import { hiddenIn } from "./mentions.js";
import { type Mint, type Recipe, RULES } from "./recipe.js";
import { scrubContent } from "./scrub/content.js";
import { chooseCuts, type Known, NOTHING_KNOWN } from "./scrub/cuts.js";
import { shape } from "./shape.js";

export type { Mint, Recipe };

/** The spec's limits on an event and on its `state_key`, with room for the hash and the signature. */
const MAX_UNSIGNED_BYTES = 65_536 - 512;
const MAX_KEY_BYTES = 255;

export type Plan = Pick<Recipe, "kind" | "prevEvents" | "authEvents" | "links" | "relay"> & {
  readonly moves: boolean;
  /** It repeats, under another sender, state that a hidden user wrote. */
  readonly copied?: boolean;
};

const namesNobody = (shaped: JsonObject, mint: Mint) => hiddenIn(shaped, mint.isHidden).length === 0;

function isSafe(shaped: JsonObject, mint: Mint): boolean {
  return (
    namesNobody(shaped, mint) &&
    Buffer.byteLength(canonicalJson(shaped)) <= MAX_UNSIGNED_BYTES &&
    Buffer.byteLength(stringAt(shaped, "state_key") ?? "") <= MAX_KEY_BYTES
  );
}

/** In versions 1 and 2 an ID needs the signature of the server that it names, so a remote user's event gets one of ours. */
function ownEventId(event: Pdu, { relay }: Plan, mint: Mint): string {
  const digest = createHash("sha256").update(`${relay?.speaker ?? mint.swap(event.sender)}\n${event.id}`);
  return `$${digest.digest("base64url")}:${mint.serverName}`;
}

/** The part of a recipe that says what becomes of the content. */
function scrubbingOf(event: Pdu, { kind, copied }: Plan, mint: Mint, known: Known): Pick<Recipe, "detail" | "cuts"> {
  const detail = (kind === "hidden" || copied) && mint.roomDetails === "keep" && isRoomDetail(event);
  const cuts = kind === "bridged" || detail ? chooseCuts(event.content, mint.swap, known) : undefined;
  return { ...(detail && { detail }), ...(cuts && cuts.quotations.length + cuts.names.length > 0 && { cuts }) };
}

/** Settles an event's stand-in. The same arguments always give the same one. */
export function mintStandIn(event: Pdu, given: Plan, mint: Mint, known = NOTHING_KNOWN): Recipe | undefined {
  const { moves, copied, ...citations } = given;
  const plan = { ...citations, ...scrubbingOf(event, given, mint, known), rules: RULES } as const;
  const { version } = mint;
  const id = moves && !version.hashedEventIds ? ownEventId(event, given, mint) : event.id;
  for (const bare of copied && !plan.detail ? [true] : [false, true]) {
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

/** The redacted, signed stand-in. Nothing if the recipe no longer yields the ID that was given out, or if that ID covers a
 * spelling of a user's that the recipe's rules missed. */
export function signStandIn(event: Pdu, recipe: Recipe, mint: Mint): JsonObject | undefined {
  const { version } = mint;
  const redacted = redact(
    { ...shape(event, { ...recipe, bare: true }, mint), hashes: { sha256: recipe.contentHash } },
    version,
  );
  if (version.hashedEventIds && eventIdOf(redacted, version) !== recipe.id) return undefined;
  return namesNobody(redacted, mint) ? signEvent(redacted, version, mint.serverName, mint.key) : undefined;
}

/**
 * The stand-in with the real event's content as it is, if that is what it was minted with. Most are bridged only for
 * their parents, and the hash shows that without a search for anything to scrub.
 */
export function dressUnscrubbed(signed: JsonObject, event: Pdu, recipe: Recipe): JsonObject | undefined {
  const dressed = { ...signed, content: event.content };
  return contentHash(dressed) === recipe.contentHash ? dressed : undefined;
}

/** Whether today's rules would take anything out of what earlier ones made. There a pseudonym marks the user. */
function wouldLoseMore(shaped: JsonObject, event: Pdu, mint: Mint, known: Known): boolean {
  const pseudonyms = new Set(userIdsIn(event).map(mint.swap));
  const swap = (userId: string) => (pseudonyms.has(userId) ? userId : mint.swap(userId));
  const content = objectAt(shaped, "content") ?? {};
  const scrubbed = scrubContent(content, { swap, links: new Map(), cuts: chooseCuts(content, swap, known) });
  return !scrubbed || canonicalJson(scrubbed) !== canonicalJson(content);
}

/**
 * The stand-in with its content, if `event` still has the content that it was minted with and that may still be shown;
 * otherwise as signed. `known` matters only for a recipe of earlier rules.
 */
export function dressStandIn(
  signed: JsonObject,
  event: Pdu,
  recipe: Recipe,
  mint: Mint,
  known = NOTHING_KNOWN,
): JsonObject {
  if (recipe.detail && mint.roomDetails !== "keep") return signed;
  const shaped = shape(event, recipe, mint);
  if (contentHash(shaped) !== recipe.contentHash || !namesNobody(shaped, mint)) return signed;
  if (recipe.rules !== RULES && recipe.kind === "bridged" && wouldLoseMore(shaped, event, mint, known)) return signed;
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
