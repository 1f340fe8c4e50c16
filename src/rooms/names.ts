import { scanJsonText } from "../rewrite/mentions.js";
import { Pace } from "../util/pace.js";
import type { ErasedUser, ErasedUsers } from "./erased-users.js";

const MEMO_SIZE = 200_000;
const WINDOW_BYTES = 256 * 1024;
/** Never inside a user ID, where a quote would be escaped. */
const SAFE_CUT = ',"';

/** Finds erased users in one request. Each look-up is a keyed hash, so they are remembered while the registry stands. */
export class Names {
  private readonly memo = new Map<string, ErasedUser | null>();
  private generation: number;

  constructor(private readonly erased: ErasedUsers) {
    this.generation = erased.generation;
  }

  find(userId: string): ErasedUser | undefined {
    if (this.generation !== this.erased.generation || this.memo.size >= MEMO_SIZE) {
      this.generation = this.erased.generation;
      this.memo.clear();
    }
    let user = this.memo.get(userId);
    if (user === undefined) {
      user = this.erased.find(userId) ?? null;
      this.memo.set(userId, user);
    }
    return user ?? undefined;
  }

  /** Whether some JSON text names an erased user, lifted or not. */
  anyIn(json: string): boolean {
    let found = false;
    scanJsonText(json, (userId) => {
      found ||= this.find(userId) !== undefined;
    });
    return found;
  }

  /** How often a body names each erased user, lifted or not. */
  countIn(body: readonly Buffer[]): Promise<Map<string, number>> {
    return countUserIds(body, (userId) => this.find(userId) !== undefined);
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
