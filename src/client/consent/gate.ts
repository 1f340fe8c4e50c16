import { createHash } from "node:crypto";
import { LRUCache } from "lru-cache";
import { MatrixError } from "../../matrix/errors.js";
import { parseJson, stringAt } from "../../matrix/json.js";
import { type Call, readSmallBody } from "../answers.js";
import { type Callers, credentialsOf } from "../callers.js";
import type { Relay } from "../relay.js";
import type { Consent } from "./consent.js";

export interface GateDeps {
  readonly observing: boolean;
  readonly consent: Consent;
  readonly callers: Callers;
  readonly relay: Relay;
  onBlock(): void;
}

/** Holds back what a user sends until they have agreed. A sender who cannot be identified is not let through. */
export function consentGate({ observing, consent, callers, relay, onBlock }: GateDeps) {
  /** Saves a request for each message. Only ever used to let one pass, and then the homeserver checks the token again. */
  const senders = new LRUCache<string, string>({ max: 10_000, ttl: 60_000 });

  async function check({ request }: Call, leaving: string | undefined): Promise<void> {
    const credentials = credentialsOf(request);
    const key = createHash("sha256").update(JSON.stringify(credentials)).digest("base64");
    const remembered = senders.get(key);
    if (remembered && (await consent.maySend(remembered))) return;

    const { userId } = await callers.identify(credentials);
    senders.set(key, userId);
    if (userId === leaving || (await consent.maySend(userId))) return;
    onBlock();
    const link = consent.linkFor(userId);
    const message = `To go on using this server, read and agree to its privacy notice: ${link}`;
    throw new MatrixError(403, "M_CONSENT_NOT_GIVEN", message, { consent_uri: link });
  }

  return async (call: Call, member: string | undefined): Promise<void> => {
    const body = member === undefined ? undefined : await readSmallBody(call.request);
    try {
      await check(call, body && stringAt(parseJson(body), "membership") === "leave" ? member : undefined);
    } catch (error) {
      if (!observing) throw error;
    }
    await relay.pass(call, body);
  };
}
