import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { countTraces, isAuthentic } from "../../../src/demo/findings.ts";
import { Peer } from "../../../src/demo/peer.ts";
import { loadRecordings } from "../../../src/demo/recordings.ts";
import { ReplayHomeserver } from "../../../src/demo/replay-homeserver.ts";
import { path } from "../../support/http.js";

const recordings = loadRecordings();
const home = new ReplayHomeserver(recordings);
beforeAll(() => home.listen());
afterAll(() => home.close());

describe.each(recordings.map((recording, index) => [recording.version, recording, home.rooms[index]]))(
  "the replay of a v%s room",
  (_, { user, events }, room) => {
    const ids = [...room.events.keys()];

    test("holds events that verify, and that cite each other by the IDs that Synapse gave them", () => {
      const recorded = ids.map((id) => room.get(id));
      expect(recorded.filter((event) => !isAuthentic(event, room.version, home.peers))).toEqual([]);
      expect(recorded.slice(1).map(({ prevEvents }) => prevEvents)).toEqual(ids.slice(0, -1).map((id) => [id]));
    });

    test("an altered event does not verify", () => {
      const event = room.get(ids.at(-1));
      for (const change of [{ content: { body: "altered" } }, { depth: 1 }]) {
        expect(isAuthentic({ ...event, json: { ...event.json, ...change } }, room.version, home.peers)).toBe(false);
      }
    });

    test("gives its whole history to a server once it has joined, and none before", async () => {
      const late = home.peer(`late${room.version.id}.test`);
      await expect(late.scrollBack(home, room, ids.slice(-1))).rejects.toThrow("403");
      const { join } = await late.join(home, room, "carol");
      expect((await late.scrollBack(home, room, join.prevEvents)).map(({ json }) => json)).toEqual(events);
      expect(countTraces(late.received, user)).toBeGreaterThan(user.belongings.length);
    });

    test("refuses a forged signature", async () => {
      await expect(new Peer(home.name).scrollBack(home, room, ids.slice(-1))).rejects.toThrow("401");
    });

    test("answers about state, gaps and times", async () => {
      const ask = (...request) => home.peer(home.name).ask(home, ...request);
      const said = home.append(room, { sender: `@bob:${home.name}`, type: "m.room.message", content: { body: "hi" } });

      const { pdus } = await ask("GET", path`/v1/state/${room.id}?event_id=${said.id}`);
      expect(pdus.filter(({ state_key }) => state_key === user.id)).toMatchObject([
        { content: { membership: "leave" } },
      ]);
      const gap = { earliest_events: [ids[2]], latest_events: [ids[5]] };
      expect((await ask("POST", path`/v1/get_missing_events/${room.id}`, gap)).events).toEqual(events.slice(3, 5));
      const newest = await ask("GET", path`/v1/timestamp_to_event/${room.id}?dir=b&ts=${Number.MAX_SAFE_INTEGER}`);
      expect(newest.event_id).toBe(said.id);
    });
  },
);
