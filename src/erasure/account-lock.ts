// Both take the account's lease, so that a cancellation cannot slip between a look at the erasure and the lock.
import type { Accounts } from "../homeserver/accounts.js";
import { AccountLockStore } from "../store/account-locks.js";
import type { ErasureContext } from "./context.js";
import { exclusively } from "./exclusively.js";

/** Says whose lock the account then has, if it has one. */
export function lockAccount(context: ErasureContext, accounts: Accounts, userId: string) {
  const hash = context.registry.hashOf(userId);
  const locks = new AccountLockStore(context.store.db);
  return exclusively(context, `account ${hash}`, async (): Promise<"ours" | "theirs" | "none"> => {
    if ((await context.erasures.get(hash))?.state === "lifted") return "none";
    if (await accounts.isLocked(userId)) return (await locks.has(hash)) ? "ours" : "theirs";
    // Recorded first, so that a crash cannot leave a lock that nobody lifts.
    await locks.add(hash);
    if (await accounts.lock(userId)) return "ours";
    await locks.remove(hash);
    return "none";
  });
}

/** Lifts the lock of a user whose erasure has been lifted, if Lethe made it. Says whether there was one. */
export function unlockAccount(context: ErasureContext, userId: string): Promise<boolean> {
  const { registry, erasures, accounts, audit, store } = context;
  const hash = registry.hashOf(userId);
  const locks = new AccountLockStore(store.db);
  return exclusively(context, `account ${hash}`, async () => {
    if (!(await locks.has(hash)) || (await erasures.get(hash))?.state !== "lifted") return false;
    if (!accounts) throw new Error("Lethe has no admin token");
    const unlocked = await accounts.unlock(userId);
    if (unlocked) await audit.append({ type: "step", user: hash, step: "unlock", outcome: "done" });
    await locks.remove(hash);
    return unlocked;
  });
}
