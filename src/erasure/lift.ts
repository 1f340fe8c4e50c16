import type { ErasureStore } from "../store/erasures.js";
import { RejoinStore } from "../store/rejoins.js";
import { RepairStore } from "../store/repairs.js";
import { unlockAccount } from "./account-lock.js";
import type { ErasureContext } from "./context.js";

/** Ends an erasure, inside `ErasureStore.change`. Its row stays, as servers that hold stand-ins keep their view. */
export async function lift(
  { audit }: ErasureContext,
  store: ErasureStore,
  hash: string,
  reason: "cancelled" | "reactivated",
): Promise<void> {
  await store.update(hash, {
    state: "lifted",
    sealed_id: null,
    due_at: null,
    next_run_at: null,
    finished_at: Date.now(),
    erased_on_homeserver: 0,
    revision: await store.nextRevision(),
  });
  await new RejoinStore(store.db).forget(hash);
  await audit.append({ type: "cancel", user: hash, reason }, store.db);
}

/**
 * Lifts the erasure of an account that the homeserver once had as erased and now does not, and says whether it did.
 * Only the homeserver's word on this very user counts: an account can drop out of a listing as its pages shift.
 */
export async function liftIfReactivated(context: ErasureContext, userId: string): Promise<boolean> {
  const { erasures, registry, adminClient } = context;
  const hash = registry.hashOf(userId);
  const before = await erasures.get(hash);
  if (before?.erased_on_homeserver !== 1 || (await adminClient?.account(userId))?.erased !== false) return false;
  await erasures.change(async (store) => {
    if ((await store.get(hash))?.revision !== before.revision) return;
    await lift(context, store, hash, "reactivated");
    // Deactivation would have ended those memberships anyway, so there is nothing to give back.
    await new RepairStore(store.db).forgetDepartures(hash);
  });
  await registry.propagate();
  await unlockAccount(context, userId).catch((err) => {
    context.log.warn({ err }, 'A reactivated account could not be unlocked; "lethe cancel" tries again');
  });
  return true;
}
