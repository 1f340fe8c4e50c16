import { scanJsonText } from "../rewrite/mentions.js";
import { Pace } from "../util/pace.js";
import type { ErasedUser, ErasedUsers } from "./erased-users.js";

const WINDOW_BYTES = 256 * 1024;
/** Never inside a user ID, where a quote would be escaped. */
const SAFE_CUT = ',"';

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
