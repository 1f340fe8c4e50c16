import { isObject, type Json, type JsonObject, objectAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { redact } from "../matrix/redaction.js";
import { AUTHORISER, MEMBER, settingKeys } from "./event-parts.js";
import { runningValues } from "./kept-state.js";
import { hiddenIn } from "./mentions.js";
import type { Mint, Recipe, Relay } from "./recipe.js";
import { MESSAGE, relayedContent } from "./relay.js";
import { type Swapping, scrubContent, swapAndLink } from "./scrub/content.js";
import { NO_CUTS } from "./scrub/cuts.js";
import * as firstRules from "./scrub/first-rules/content.js";

type Shaping = Omit<Recipe, "contentHash">;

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

function contentByFirstRules(event: Pdu, source: JsonObject, recipe: Shaping, swapping: Swapping): Json {
  const scrubbing = { ...swapping, cutQuote: recipe.cutQuote ?? false };
  if (recipe.kind === "bridged") return firstRules.scrubContent(event.content, scrubbing);
  return firstRules.swapAndLink(source.content ?? {}, scrubbing);
}

function contentByRules(event: Pdu, source: JsonObject, recipe: Shaping, swapping: Swapping, mint: Mint): Json {
  if (recipe.kind === "hidden" && !recipe.detail) {
    return swapAndLink({ ...runningValues(event), ...objectAt(source, "content") }, swapping);
  }
  // The ID rests on what redaction keeps, so that part must come out the same once the rest is gone.
  const kept = swapAndLink(redact(event.json, mint.version).content ?? {}, swapping) as JsonObject;
  if (recipe.bare) return kept;
  const [owner] = hiddenIn(event.stateKey ?? "", (userId) => mint.swap(userId) !== undefined);
  const scrubbed = scrubContent(event.content, { ...swapping, cuts: recipe.cuts ?? NO_CUTS, owner });
  for (const [key, value] of Object.entries(kept)) {
    const keptInPart =
      isObject(value) && Object.keys(value).length < Object.keys(objectAt(event.content, key) ?? {}).length;
    if (keptInPart) kept[key] = swapAndLink(event.content[key] ?? null, swapping);
  }
  return { ...scrubbed, ...kept };
}

/** Nothing else of the real event's is signed in this server's name. */
function relayEnvelope({ json, roomId }: Pdu, { speaker }: Relay): JsonObject {
  const { depth = 0, origin_server_ts = 0 } = json;
  return { type: MESSAGE, room_id: roomId, sender: speaker, depth, origin_server_ts };
}

/** The stand-in that a recipe describes, without its hash and signature. */
export function shape(event: Pdu, recipe: Shaping, mint: Mint): JsonObject {
  const swapping = { swap: mint.swap, links: new Map(recipe.links) };
  const source = recipe.kind === "hidden" ? remains(event, mint) : event.json;
  const { hashes: _h, signatures: _s, unsigned: _u, prev_events: _p, auth_events: _a, content: _c, ...rest } = source;
  const isFirst = recipe.rules === undefined;
  const swapped = isFirst
    ? firstRules.swapAndLink(rest, { ...swapping, cutQuote: false })
    : swapAndLink(rest, swapping);
  const shaped = recipe.relay ? relayEnvelope(event, recipe.relay) : (swapped as JsonObject);
  shaped.content = (isFirst ? contentByFirstRules : contentByRules)(event, source, recipe, swapping, mint);
  if (recipe.relay) shaped.content = relayedContent(event, objectAt(shaped, "content") ?? {});
  shaped.prev_events = recipe.prevEvents;
  shaped.auth_events = recipe.authEvents;
  if (shaped.origin !== undefined) shaped.origin = mint.serverName;
  if (!mint.version.hashedEventIds) shaped.event_id = recipe.id;
  return recipe.bare ? redact(shaped, mint.version) : shaped;
}
