import { scanJsonText } from "../rewrite/mentions.js";
import { Pace } from "../util/pace.js";
import type { ErasedUser, ErasedUsers } from "./erased-users.js";

const WINDOW_BYTES = 256 * 1024;
/** Never inside a user ID, where a quote would be escaped. */
const SAFE_CUT = ',"';

/** Bodies that were searched and named nobody who was erased, with the registry's generation at the time. */
const nameless = new WeakMap<Buffer, number>();

/** Finds erased users in what is about to be sent. */
export class Names {
  constructor(private readonly erased: ErasedUsers) {}

  find(userId: string): ErasedUser | undefined {
    return this.erased.find(userId);
  }

  /** Whether some JSON text names an erased user, lifted or not. */
  anyIn(json: string): boolean {
    let found = false;
    scanJsonText(json, (userId) => {
      found ||= this.find(userId) !== undefined;
    });
    return found;
  }

  /** The erased users that a body names, lifted or not. */
  async allIn(body: readonly Buffer[]): Promise<string[]> {
    const { generation } = this.erased;
    const named = await countUserIds(body, (userId) => this.find(userId) !== undefined);
    if (named.size === 0) for (const piece of body) nameless.set(piece, generation);
    return [...named.keys()];
  }

  /** Whether `allIn` found nobody in this very body, and nobody has been erased since. */
  foundNoneIn(body: readonly Buffer[]): boolean {
    return body.every((piece) => nameless.get(piece) === this.erased.generation);
  }
}

/** No piece of `body` may end inside a user ID. */
export async function countUserIds(body: readonly Buffer[], wanted: (userId: string) => boolean) {
  const pace = new Pace();
  const counts = new Map<string, number>();
  const visit = (userId: string) => {
    if (wanted(userId)) counts.set(userId, (counts.get(userId) ?? 0) + 1);
  };
  for (const piece of body) {
    for (let start = 0; start < piece.length; ) {
      if (pace.due) await pace.rest();
      const cut = piece.indexOf(SAFE_CUT, start + WINDOW_BYTES);
      const end = cut === -1 ? piece.length : cut;
      scanJsonText(piece.toString("utf8", start, end), visit);
      start = end;
    }
  }
  return counts;
}
