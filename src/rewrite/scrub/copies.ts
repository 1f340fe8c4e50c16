// Messages in which software repeats a user's words, and says whose they are.
import { type JsonObject, objectAt, stringAt } from "../../matrix/json.js";
import type { IsHidden } from "../mentions.js";
import { objectsIn } from "./fields.js";

/** A key of the content, and the member of its value that names the author. */
const AUTHOR_FIELDS = [
  // Forwarded messages (MSC2723).
  ["m.forwarded", "sender"],
  ["com.famedly.app.forwarded", "sender"],
  // Messages that a bot or a bridge relays (MSC4144).
  ["m.per_message_profile", "id"],
  ["com.beeper.per_message_profile", "id"],
  // Draupnir and Mjolnir put the reported message into the text of their notice.
  ["org.matrix.mjolnir.abuse.report", "accused_id"],
] as const;

/** Whether the whole message is such a user's. */
export function isCopiedMessage(content: JsonObject, isHidden: IsHidden): boolean {
  return [content, objectAt(content, "m.new_content")].some((message) =>
    AUTHOR_FIELDS.some(([key, member]) => {
      const author = stringAt(objectAt(message, key), member);
      return author !== undefined && isHidden(author);
    }),
  );
}

/** Such users' events inside the content, as webhooks and audit bots attach them. */
export function embeddedEvents(content: JsonObject, isHidden: IsHidden): JsonObject[] {
  return objectsIn(content).filter((object) => {
    const sender = stringAt(object, "sender");
    return sender !== undefined && objectAt(object, "content") !== undefined && isHidden(sender);
  });
}

export function holdsCopy(content: JsonObject, isHidden: IsHidden): boolean {
  return isCopiedMessage(content, isHidden) || embeddedEvents(content, isHidden).length > 0;
}
