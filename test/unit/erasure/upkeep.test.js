import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import { RoomNotes } from "../../../src/erasure/rooms/notes.ts";
import { pauseAfter, pauseBefore } from "../../../src/erasure/rooms/pauses.ts";
import { Upkeep } from "../../../src/erasure/rooms/upkeep.ts";
import { parseJson } from "../../../src/matrix/json.ts";
import { startProxy } from "../../support/proxy.js";
import { RemoteServer } from "../../support/remote-server.js";
import { RuledRoom } from "../../support/ruled-room.js";
import { StubHomeserver } from "../../support/stub-homeserver.js";

const [ANN, BOB, EVE, DAVE] = ["ann", "bob", "eve", "dave"].map((name) => `@${name}:home.test`);
const CAROL = "@carol:other.test";
const NEVER = new AbortController().signal;
const HOUR = 3_600_000;

let home;
let proxy;
let app;
let sent;
let takesEvents;
const proxies = [];

async function start(settings) {
  proxy = await startProxy(home, settings);
  proxies.push(proxy);
  app = proxy.app;
}

beforeEach(async () => {
  home = await new StubHomeserver().listen();
  sent = [];
  takesEvents = true;
  home.intercept = ({ target, body }, response) => {
    if (!target.includes("/v1/send/")) return false;
    if (!takesEvents) return response.writeHead(500).end("{}");
    for (const pdu of parseJson(body).pdus) sent.push(home.rooms.get(pdu.room_id).receive(pdu));
    return response.end('{"pdus":{}}');
  };
});
afterEach(async () => {
  vi.useRealTimers();
  for (const each of proxies.splice(0)) await each.close();
  home.close();
});

function roomOf(founder, members, options) {
  const room = new RuledRoom(10, founder, options);
  home.rooms.set(room.id, room);
  for (const user of members) {
    room.member(user, "invite", { sender: founder, content: options?.invitation });
    room.member(user, "join");
  }
  return room;
}

function moderated(members = [ANN, DAVE]) {
  const room = roomOf(BOB, members);
  room.setPower(BOB, ANN, 50);
  return room;
}

const membershipOf = (room, user) => room.get("m.room.member", user)?.content.membership;
const levelsOf = (room) => room.get("m.room.power_levels").content.users;
const reportOn = async (room) => (await app.reports.rooms(true, room.id))[0];
const skip = (time) => vi.useFakeTimers({ toFake: ["Date"], now: Date.now() + time, shouldAdvanceTime: true });

describe("an invitation that the homeserver will not let Lethe decline", () => {
  test("keeps strangers out, and only them, until it has been declined", async () => {
    await start();
    const room = roomOf(BOB, [CAROL]);
    room.member(ANN, "invite", { sender: BOB });
    takesEvents = false;
    await proxy.erase(ANN, room);
    const path = (user) => `/make_join/${encodeURIComponent(room.id)}/${encodeURIComponent(user)}`;
    const knock = (name) => new RemoteServer(name, home, proxy).get(path(`@new:${name}`));
    expect((await knock("stranger.test")).status).toBe(403);
    expect((await knock("other.test")).status).toBe(200);
    takesEvents = true;
    const { json } = await knock("stranger.test");
    expect(membershipOf(room, ANN)).toBe("leave");
    expect(json.event.prev_events, "the join follows the leave").toEqual([room.get("m.room.member", ANN).id]);
  });
});

describe("unpin: manual", () => {
  beforeEach(() => start());

  test("sends nothing, and says what would open each room", async () => {
    const [plain, founded] = [moderated(), roomOf(ANN, [BOB, DAVE])];
    const shared = moderated();
    shared.member(CAROL, "join");
    await proxy.erase(ANN, plain, founded, shared);
    await app.watch.round(NEVER);
    expect(sent).toEqual([]);
    expect((await reportOn(plain)).command).toBe(`lethe unpin '${plain.id}'`);
    expect((await reportOn(founded)).command).toBe(`lethe refound '${founded.id}'`);
    expect((await reportOn(shared)).command).toBe(`lethe unpin '${shared.id}' --reinvite`);
  });

  test("repairs a room that the operator opened, but not for a user who was erased since", async () => {
    const room = moderated([ANN, EVE]);
    await proxy.erase(ANN, room);
    const headers = { authorization: `Bearer ${app.secrets.adminToken}` };
    await app.admin.inject({ method: "POST", url: "/_lethe/v1/rooms/unpin", headers, payload: { room_id: room.id } });
    room.setPower(BOB, ANN, 50);
    skip(HOUR);
    await app.watch.round(NEVER);
    expect(levelsOf(room)).toEqual({ [BOB]: 100 });

    await proxy.erase(EVE, room);
    skip(HOUR);
    await app.watch.round(NEVER);
    expect(membershipOf(room, EVE)).toBe("join");
  });

  test("reports a room version that Lethe does not know", async () => {
    const room = home.room(10);
    const create = [...room.events.values()][0];
    create.text = create.text.replace('"room_version":"10"', '"room_version":"org.example.next"');
    room.member(ANN, "join");
    room.member(ANN, "leave");
    await proxy.erase(ANN, room);
    await app.watch.round(NEVER);
    expect((await app.reports.overview()).closed_rooms).toMatchObject({ unknown_version: 1, room: 0 });
    expect(await reportOn(room)).toMatchObject({ status: "unknown_version", command: `lethe unpin '${room.id}'` });
    expect((await app.reports.status(ANN)).closed_rooms).toMatchObject([{ reasons: ["unknown_version"] }]);
  });
});

describe("unpin: auto", () => {
  beforeEach(() => start({ unpin: "auto" }));

  test("leaves the user in a direct chat, and in rooms that would stay closed", async () => {
    const chat = roomOf(BOB, [ANN], { joinRule: "invite", invitation: { is_direct: true } });
    const pair = roomOf(BOB, [ANN], { joinRule: "invite" });
    const founded = roomOf(ANN, [BOB]);
    const shared = moderated();
    shared.member(CAROL, "join");
    const rooms = [chat, pair, founded, shared];
    await proxy.erase(ANN, ...rooms);
    expect(rooms.map((room) => membershipOf(room, ANN))).toEqual(["join", "leave", "join", "join"]);
    expect((await app.reports.overview()).closed_rooms).toMatchObject({ direct: 1, room: 2 });
  });

  test("opens a room later, once what kept it closed has gone", async () => {
    const room = moderated([ANN, CAROL]);
    await app.intake.erase(CAROL, { source: "notice", roomIds: [room.id] });
    await proxy.erase(ANN, room);
    expect(await reportOn(room)).toMatchObject({ status: "pinned", obstacle: expect.stringContaining("must leave") });
    room.member(CAROL, "leave");
    skip(HOUR);
    await app.watch.round(NEVER);
    expect((await reportOn(room)).status).toBe("protected");
  });

  test("opens a room for a user whose own server told of their erasure", async () => {
    const room = roomOf(BOB, [CAROL]);
    room.setPower(BOB, CAROL, 50);
    room.member(CAROL, "leave");
    await app.intake.erase(CAROL, { source: "notice", roomIds: [room.id] });
    expect(sent, "the other server is not kept waiting").toEqual([]);
    await app.watch.round(NEVER);
    expect((await reportOn(room)).status).toBe("protected");
  });

  test("repairs a room that closes again, and waits longer each time", async () => {
    const room = moderated();
    await proxy.erase(ANN, room);
    const closeAgain = async () => {
      room.setPower(BOB, ANN, 50);
      await reportOn(room);
      await app.watch.round(NEVER);
      return (await reportOn(room)).status;
    };
    expect(await closeAgain()).toBe("protected");
    vi.useFakeTimers({ toFake: ["Date"] });
    for (const times of [2, 3]) {
      vi.setSystemTime(sent.at(-1).timestamp);
      expect(await closeAgain()).toBe("pinned");
      vi.setSystemTime(Date.now() + pauseBefore(times) + HOUR);
      await app.watch.round(NEVER);
      expect((await reportOn(room)).status).toBe("protected");
    }
  });

  test("tries again by itself after the homeserver has failed", async () => {
    const room = moderated();
    takesEvents = false;
    await proxy.erase(ANN, room);
    expect((await reportOn(room)).status).toBe("pinned");
    takesEvents = true;
    skip(pauseAfter(1, true));
    await app.watch.round(NEVER);
    expect((await reportOn(room)).status).toBe("protected");
  });

  test("sends each event once when two replicas work at the same time", async () => {
    const [alone, contested] = [moderated(), moderated([EVE, DAVE, ANN])];
    await proxy.erase(ANN, alone);
    const needed = sent.splice(0).length;
    await app.rooms.open(contested.id);
    const { unpinner, proxy: deps, db } = app;
    const parts = { unpinner, memberships: deps.memberships, notes: new RoomNotes(app, unpinner, db) };
    await Promise.all([new Upkeep(app, parts).tend([contested.id]), app.watch.round(NEVER)]);
    expect(sent).toHaveLength(needed);
    expect(contested.rejected).toEqual([]);
  });
});

describe("a cancellation", () => {
  beforeEach(() => start({ unpin: "auto" }));

  test("goes on where it stopped when it is repeated", async () => {
    const room = moderated();
    await proxy.erase(ANN, room);
    takesEvents = false;
    expect((await app.intake.cancel(ANN)).rooms).toMatchObject([{ room_id: room.id, unfinished: true }]);
    takesEvents = true;
    expect((await app.intake.cancel(ANN)).rooms).toEqual([{ room_id: room.id, problems: [], unfinished: false }]);
    expect([membershipOf(room, ANN), levelsOf(room)[ANN]]).toEqual(["join", 50]);
    expect((await app.intake.cancel(ANN)).rooms).toEqual([]);
  });

  test("keeps a level that a member has given the user since", async () => {
    const room = moderated();
    await proxy.erase(ANN, room);
    room.setPower(BOB, ANN, 10);
    await app.intake.cancel(ANN);
    expect(levelsOf(room)[ANN]).toBe(10);
  });

  test("says so when nobody may give the power back", async () => {
    const room = moderated();
    await proxy.erase(ANN, room);
    room.setPower(BOB, BOB, 0);
    const [{ problems }] = (await app.intake.cancel(ANN)).rooms;
    expect(problems).toEqual(["No local member may give them their power level of 50"]);
    expect(membershipOf(room, ANN)).toBe("join");
  });
});
