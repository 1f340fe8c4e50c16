import { canonicalJson } from "../matrix/canonical-json.js";
import { hasValidContentHash } from "../matrix/hashes.js";
import { serverOf } from "../matrix/ids.js";
import { objectAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { redact } from "../matrix/redaction.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import { verifyEventSignature } from "../matrix/signing.js";

/** Undefined for a key that is retired or cannot be had. */
export type FindKey = (server: string, keyId: string) => Promise<string | undefined>;

/** What a receiving server would make of an event. Spec: "Validating hashes and signatures on received events". */
export async function soundnessOf(
  event: Pdu,
  version: RoomVersion,
  findKey: FindKey,
): Promise<"sound" | "key_unknown" | "bad_hash" | "bad_signature"> {
  const isRedacted = () => canonicalJson(redact(event.json, version).content ?? {}) === canonicalJson(event.content);
  if (!hasValidContentHash(event.json) && !isRedacted()) return "bad_hash";

  // An invitation that began with a third party may be signed by a server other than its sender's.
  const relayed = event.content.membership === "invite" && event.content.third_party_invite !== undefined;
  const signers = [...(relayed ? [] : [event.sender]), ...(version.hashedEventIds ? [] : [event.id])].map(serverOf);
  let unknown = false;
  for (const server of new Set(signers)) {
    const keyIds = Object.keys(objectAt(objectAt(event.json, "signatures"), server) ?? {});
    if (keyIds.length === 0) return "bad_signature";
    const keys = await Promise.all(keyIds.map(async (id) => ({ id, publicKey: await findKey(server, id) })));
    const checks = keys.flatMap(({ id, publicKey }) =>
      publicKey ? [verifyEventSignature(event.json, version, server, id, publicKey)] : [],
    );
    if (checks.includes(false)) return "bad_signature";
    unknown ||= checks.length === 0;
  }
  return unknown ? "key_unknown" : "sound";
}
