import { canonicalJson } from "../matrix/canonical-json.js";
import { hasValidContentHash } from "../matrix/hashes.js";
import { serverOf } from "../matrix/ids.js";
import { without } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { redact } from "../matrix/redaction.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { verifyEventSignature } from "../matrix/signing.js";
import type { Peer } from "./peer.js";
import type { Recording } from "./recordings.js";

/** Signed by its sender's server, and either whole or exactly what redaction leaves. */
export function isAuthentic({ json, sender }: Pdu, version: RoomVersion, peers: ReadonlyMap<string, Peer>): boolean {
  const peer = peers.get(serverOf(sender));
  if (!peer || !verifyEventSignature(json, version, peer.name, peer.key.id, peer.key.publicKey)) return false;
  return (
    hasValidContentHash(json) || canonicalJson(without(json, ["unsigned"])) === canonicalJson(redact(json, version))
  );
}

/** How often the user's ID, name, avatar or words occur in these answers. */
export function countTraces(answers: readonly string[], { id, belongings }: Recording["user"]): number {
  const text = answers.join("\n");
  return [id, encodeURIComponent(id), ...belongings].reduce((sum, trace) => sum + text.split(trace).length - 1, 0);
}

/** How many of these events' messages `timeline` can show. */
export function countReadable(messages: readonly Pdu[], timeline: readonly Pdu[]): number {
  const readable = timeline.filter(({ content }) => typeof content.body === "string");
  return messages.filter(({ depth, sender }) =>
    readable.some((event) => event.depth === depth && event.sender === sender),
  ).length;
}
