/** How the old room's members learn where to go. */
export interface Announcement {
  readonly by: "tombstone" | "message";
  readonly sender: string;
}

/** What a refounding did, or in a dry run would do. */
export interface Refounded {
  readonly room_id: string;
  /** Null in a dry run, unless there is one already. */
  readonly successor: string | null;
  /** Null if the room had been replaced already, and nothing was done. */
  readonly founder: string | null;
  /** Local members who were joined to the successor. */
  readonly moved: number;
  /** Invitations, with those that moving local members into a private room takes. */
  readonly invited: number;
  /** Those of the invitations that the invited user has to accept. */
  readonly to_accept: number;
  readonly aliases: string[];
  /** The types of state that an erased user wrote, or that could not be cleared of them. */
  readonly left_out: string[];
  /** The types of state that were copied less an erased user's ID and name. */
  readonly scrubbed: string[];
  /** Spaces and rooms that now point at the successor. */
  readonly updated_rooms: string[];
  /** Those that still point at the old room, as no local member may change that. */
  readonly stale_rooms: string[];
  /** Null if no local member may send anything to the old room. */
  readonly announcement: Announcement | null;
  /** What could not be carried over. The successor stands all the same. */
  readonly warnings: string[];
}

export type Report = { -readonly [Key in keyof Refounded]: Refounded[Key] };

export function emptyReport(roomId: string, successor: string | null): Report {
  const counts = { moved: 0, invited: 0, to_accept: 0 };
  const lists = { aliases: [], left_out: [], scrubbed: [], updated_rooms: [], stale_rooms: [], warnings: [] };
  return { room_id: roomId, successor, founder: null, ...counts, ...lists, announcement: null };
}
