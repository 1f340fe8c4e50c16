/** Why a stranger was given an erased user's ID. */
export type ExposureReason = "pinned_room" | "auth_chain" | "live_event";

export interface Exposure {
  readonly roomId: string;
  readonly server: string;
  readonly userHash: string;
  readonly reason: ExposureReason;
}

import type { PinPolicy } from "../config/sections/general.js";
import type { Given } from "../rewrite/view-choice.js";

export type RoomTables = {
  room_users: { room_id: string; user_hash: string; cut_off: number; pins: string; remote: 0 | 1; latecomer: 0 | 1 };
  acquaintances: { user_hash: string; server: string; room_id: string };
  admissions: { room_id: string; server: string; user_hash: string; given: Given };
  seen_joins: { room_id: string; event_id: string; server: string; seen_at: number };
  pseudonyms: { room_id: string; user_hash: string; pseudonym: string };
  stand_ins: { room_id: string; view_id: string; event_id: string; stand_in_id: string; kind: string; recipe: string };
  preparations: { room_id: string; asked_at: number | null; served: 0 | 1 };
  large_rooms: { room_id: string; size: number; read_at: number };
  exposures: { user_hash: string; room_id: string; server: string; reason: ExposureReason; exposed_at: number };
  stranded_events: { room_id: string; event_id: string };
  room_policies: { room_id: string; policy: PinPolicy };
};
