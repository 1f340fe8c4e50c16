// A relay passes on the text of a message that a stranger could not be given, as a bridge's relay mode does.
import { type JsonObject, objectAt, stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";

export const MESSAGE = "m.room.message";
const STICKER = "m.sticker";
const HTML = "org.matrix.custom.html";
/** Any other key could hold a copy of the text that does not say whose it is. */
const PASSED_ON = ["url", "info", "geo_uri"];
const REPLY_FALLBACK = /^(?:>[^\n]*\n)+\n/;

/** State and encrypted events are not relayed, and neither is a reaction or a vote, which could not say whose it is. */
export function isRelayable({ type, stateKey, content }: Pdu): boolean {
  return [MESSAGE, STICKER].includes(type) && stateKey === undefined && stringAt(content, "body") !== undefined;
}

const asHtml = (text: string) => text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);

/** All relays share a sender, so an edit would let anyone change another's words. It goes as its own fallback text. */
function relationOf(content: JsonObject): JsonObject | undefined {
  const relation = objectAt(content, "m.relates_to");
  return [undefined, "m.thread"].includes(stringAt(relation, "rel_type")) ? relation : undefined;
}

/** The true sender first, and then the text. `content` has been scrubbed. */
export function relayedContent({ sender, type }: Pick<Pdu, "sender" | "type">, content: JsonObject): JsonObject {
  const relation = relationOf(content);
  const body = stringAt(content, "body") ?? "";
  const text = objectAt(relation, "m.in_reply_to") ? body.replace(REPLY_FALLBACK, "") : body;
  const html = content.format === HTML ? stringAt(content, "formatted_body") : undefined;
  const kind = type === STICKER ? "m.image" : (stringAt(content, "msgtype") ?? "m.text");
  const mark = kind === "m.emote" ? "* " : "";
  const relayed: JsonObject = {
    msgtype: mark ? "m.text" : kind,
    body: `${sender}: ${mark}${text}`,
    "m.mentions": {},
    // MSC4144. A client that knows it shows the sender in the relay's place, and drops the prefix.
    "com.beeper.per_message_profile": { id: sender, displayname: sender, has_fallback: true },
    "lethe.relayed": { sender },
  };
  for (const key of PASSED_ON) if (content[key] !== undefined) relayed[key] = content[key];
  // With a file name of its own, the body is shown as a caption.
  if (content.url !== undefined) relayed.filename = stringAt(content, "filename") ?? body;
  if (relation) relayed["m.relates_to"] = relation;
  if (html === undefined) return relayed;
  const prefix = `<strong data-mx-profile-fallback>${asHtml(sender)}: </strong>`;
  return { ...relayed, format: HTML, formatted_body: prefix + mark + html };
}
