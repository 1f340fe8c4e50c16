import type { ErasedUsers } from "../rooms/erased-users.js";
import { Stale } from "../rooms/room.js";

const ATTEMPTS = 4;

/** The result of a run of `work` during which nobody was erased. `busy` makes the error for when there is none. */
export async function untilSteady<T>(erased: ErasedUsers, work: () => Promise<T>, busy: () => Error): Promise<T> {
  for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
    const { generation } = erased;
    try {
      const result = await work();
      if (erased.generation === generation) return result;
    } catch (error) {
      if (!(error instanceof Stale)) throw error;
    }
  }
  throw busy();
}
