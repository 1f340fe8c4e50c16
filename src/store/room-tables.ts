import type { ExposureReason } from "../audit/recorder.js";

export type PinPolicy = "refuse" | "redact";

/** What a stranger was first given of a user in a room. It keeps getting the same, or it would see two histories. */
export type Given = "stand_ins" | "real_ids";

export type RoomTables = {
  room_users: { room_id: string; user_hash: string; cut_off: number; pins: string };
  acquaintances: { user_hash: string; server: string; room_id: string };
  admissions: { room_id: string; server: string; user_hash: string; given: Given };
  seen_joins: { room_id: string; event_id: string; server: string; seen_at: number };
  pseudonyms: { room_id: string; user_hash: string; pseudonym: string };
  stand_ins: { room_id: string; view_id: string; event_id: string; stand_in_id: string; kind: string; recipe: string };
  exposures: { user_hash: string; room_id: string; server: string; reason: ExposureReason; exposed_at: number };
  stranded_events: { room_id: string; event_id: string };
  room_policies: { room_id: string; policy: PinPolicy };
};

const ROWS_PER_STATEMENT = 500;

/** Both engines limit the parameters of one statement. */
export function* batches<T>(rows: readonly T[]): Generator<T[]> {
  for (let start = 0; start < rows.length; start += ROWS_PER_STATEMENT) {
    yield rows.slice(start, start + ROWS_PER_STATEMENT);
  }
}
