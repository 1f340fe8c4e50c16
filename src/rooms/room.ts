import type { Pins } from "../rewrite/pins.js";
import type { ErasedUser } from "./erased-users.js";
import type { ErasureWatch } from "./erasure-watch.js";
import type { RoomReader } from "./reader.js";
import type { RoomState } from "./state-reader.js";

/** An erased user whom a room's state or auth chain names. */
export interface Subject {
  readonly user: ErasedUser;
  readonly acquainted: ReadonlySet<string>;
  readonly pins: Pins;
  /** The IDs of the events in the state and its auth chain that name the user, or rest on one that does. */
  readonly tainted: ReadonlySet<string>;
  /** The room named them only after their erasure. */
  readonly latecomer: boolean;
}

/** A room's state, read against the erasure registry. */
export interface Room extends RoomState {
  readonly id: string;
  readonly reader: RoomReader;
  readonly erasures: ErasureWatch;
  /** By user ID. */
  readonly subjects: ReadonlyMap<string, Subject>;
  /** By hash: erased users whom the room's history names, but its state and auth chain no longer do. */
  readonly formerSubjects: ReadonlyMap<string, Subject>;
  /** Every user that the state or its auth chain names. */
  readonly named: ReadonlySet<string>;
  /** The content of some state names an erased user, who need not be a subject. */
  readonly mentionsErased: boolean;
  /** The lowest depth at which each server had a joined member. */
  readonly firstJoins: ReadonlyMap<string, number>;
}

/** Whether any erased user is or was in the room's state. */
export const isAffected = (room: Room | undefined): boolean =>
  room !== undefined && room.subjects.size + room.formerSubjects.size > 0;

/** What a rewrite rests on changed under it. It can simply be run again. */
export class Stale extends Error {}
