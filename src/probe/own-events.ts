import { z } from "zod";
import { type AdminClient, encoded } from "../homeserver/admin-client.js";
import { isObject, type Json, type JsonObject } from "../matrix/json.js";
import { Pace } from "../util/pace.js";
import type { Belongings } from "./belongings.js";

const PAGE = 500;

const page = z.object({
  chunk: z.array(
    z.object({
      event_id: z.string(),
      type: z.string(),
      sender: z.string(),
      state_key: z.string().optional(),
      origin_server_ts: z.number(),
      content: z.custom<JsonObject>((content) => isObject(content as Json)),
    }),
  ),
  end: z.string().optional(),
});

export interface Reading {
  readonly userId: string;
  readonly roomId: string;
  readonly maxEvents: number;
  readonly signal: AbortSignal;
}

/** Once the account is erased, Synapse's federation API redacts its messages. The admin API still gives them whole. */
export async function learnOwnEvents(admin: AdminClient, belongings: Belongings, reading: Reading): Promise<void> {
  const { userId, roomId, maxEvents, signal } = reading;
  const filter = JSON.stringify({ senders: [userId] });
  const newest = encoded`/_synapse/admin/v1/rooms/${roomId}/messages?dir=b&limit=${Math.min(PAGE, maxEvents)}&filter=${filter}`;
  const pace = new Pace();
  for (let read = 0, from = ""; read < maxEvents; ) {
    const path = newest + (from && encoded`&from=${from}`);
    const { chunk, end } = await admin.call({ action: "read the user's events", path, answer: page, signal });
    for (const { event_id: id, state_key: stateKey, origin_server_ts: timestamp, sender, type, content } of chunk) {
      if (pace.due) await pace.rest();
      if (sender !== userId) continue;
      belongings.learnWords(roomId, { id, type, stateKey, timestamp, content });
      if (type === "m.room.member" && stateKey === userId) belongings.learnProfile(content);
    }
    if (end === undefined || end === from) return;
    read += Math.max(chunk.length, 1);
    from = end;
  }
}
