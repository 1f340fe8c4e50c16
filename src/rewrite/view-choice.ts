import { hideable, type Pins } from "./pins.js";

/**
 * Where a server stands: reading a room that it is in, about to enter one, or only looking at it from outside, where a
 * pinned user is simply left out.
 */
export type Stance = "member" | "entering" | "outside";

/** What a stranger was first given of a user in a room. It keeps getting the same, or it would see two histories. */
export type Given = "stand_ins" | "real_ids";

/** One erased user of a room, as one server stands to them. */
export interface Relation {
  readonly lifted: boolean;
  readonly acquainted: boolean;
  readonly given: Given | undefined;
  readonly pins: Pins;
}

export interface Position {
  readonly stance: Stance;
  readonly inRoom: boolean;
}

const UNPINNED: Pins = { reasons: [], members: [] };

/** The pins that stand in the way of hiding the user, or else what the server gets whatever they are. */
function obstacles(relation: Relation, { stance, inRoom }: Position): Pins | "real_ids" | undefined {
  const { lifted, acquainted, given, pins } = relation;
  if (given === "stand_ins") {
    // A server that enters afresh is handed the whole current state, so it can change over from stand-ins.
    const afresh = stance === "entering" && !inRoom;
    if (!afresh) return UNPINNED;
    return lifted ? undefined : pins;
  }
  if (lifted || acquainted) return undefined;
  if (given === "real_ids") return given;
  return stance === "outside" ? UNPINNED : pins;
}

/** What a server is to get of each user. Nothing for one whom it is no stranger to. */
export function chooseView(relations: ReadonlyMap<string, Relation>, position: Position) {
  const choice = new Map<string, Given | undefined>();
  const candidates = new Map<string, Pins>();
  for (const [user, relation] of relations) {
    const found = obstacles(relation, position);
    if (typeof found === "object") candidates.set(user, found);
    else choice.set(user, found);
  }
  const hidden = hideable(candidates);
  for (const user of candidates.keys()) choice.set(user, hidden.has(user) ? "stand_ins" : "real_ids");
  return choice;
}
