import { type JsonObject, objectAt, stringAt, valueAt } from "../matrix/json.js";

/** Not `unsigned`, in which the homeserver bundles other people's replies, redactions and earlier state. */
const KEPT = ["event_id", "sender", "origin_server_ts", "type", "state_key", "redacts"];
// Spec 1.12 and earlier: Client-Server API, "Fallbacks for rich replies".
const PLAIN_FALLBACK = /^(?:\* )?> (?:\* )?<@[^\n]*(?:\n>[^\n]*)*\n{0,2}/;
const HTML_FALLBACK = /^\s*(?:\* )?<mx-reply>.*<\/mx-reply>/is;

export type EventNote = "encrypted" | "redacted" | "quote_removed";

export type OwnEvent = JsonObject & { content: JsonObject; export_notes?: EventNote[] };

/** What the sender wrote, and nothing that anybody else did. Changes `event`'s content in place. */
export function ownEvent(event: JsonObject, roomId: string): OwnEvent {
  const own: OwnEvent = { room_id: roomId, content: objectAt(event, "content") ?? {} };
  for (const key of KEPT) {
    const value = valueAt(event, key);
    if (value !== undefined) own[key] = value;
  }
  const notes: EventNote[] = [];
  if (valueAt(objectAt(event, "unsigned"), "redacted_because") !== undefined) notes.push("redacted");
  else if (own.type === "m.room.encrypted") notes.push("encrypted");
  const messages = [own.content, objectAt(own.content, "m.new_content") ?? {}];
  if (messages.map(cutFallback).includes(true)) notes.push("quote_removed");
  if (notes.length > 0) own.export_notes = notes;
  return own;
}

/** Older clients copy the message that is being answered into the reply. Says whether there was such a copy. */
function cutFallback(message: JsonObject): boolean {
  const cut = (key: string, fallback: RegExp) => {
    const text = stringAt(message, key);
    if (text === undefined || !fallback.test(text)) return false;
    message[key] = text.replace(fallback, "");
    return true;
  };
  return [cut("body", PLAIN_FALLBACK), cut("formatted_body", HTML_FALLBACK)].includes(true);
}
