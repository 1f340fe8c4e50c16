import { setTimeout as sleep } from "node:timers/promises";
import type { ProxyDeps } from "../proxy/deps.js";
import type { FindKey } from "./soundness.js";

/** A look-up can send the homeserver to a server that is long gone, and a large room has thousands of those. */
const REMOTE_KEYS = 10;
const KEY_WAIT_MS = 3000;

export function keyFinder({ keys, serverName }: ProxyDeps): FindKey {
  const found = new Map<string, Promise<string | undefined>>();
  return async (server, keyId) => {
    const name = `${server} ${keyId}`;
    if (!found.has(name) && (server === serverName || found.size < REMOTE_KEYS)) {
      const lookUp = keys.publicKey(server, keyId).catch(() => undefined);
      found.set(name, Promise.race([lookUp, sleep(KEY_WAIT_MS, undefined, { ref: false })]));
    }
    return found.get(name);
  };
}
