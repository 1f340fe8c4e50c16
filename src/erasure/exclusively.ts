import { setTimeout as sleep } from "node:timers/promises";
import { Leases } from "../store/leases.js";
import type { ErasureContext } from "./context.js";

const ASK_AGAIN_MS = 100;
const PATIENCE_MS = 10_000;

/** The lease of a re-root, so that nothing else changes the room in an erased user's name meanwhile. */
export const roomLease = (roomId: string) => `unpin ${roomId}`;

/** Runs `work` under a lease, waiting a while for whichever replica holds it. */
export async function exclusively<T>(
  { store }: Pick<ErasureContext, "store">,
  lease: string,
  work: (lost: AbortSignal) => Promise<T>,
): Promise<T> {
  const leases = new Leases(store.db);
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    let result: { value: T } | undefined;
    await leases.run(lease, async (lost) => {
      result = { value: await work(lost) };
    });
    if (result) return result.value;
    if (performance.now() > deadline) throw new Error("Other work on it has not ended yet");
    await sleep(ASK_AGAIN_MS);
  }
}
