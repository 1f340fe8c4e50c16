import { isDeepStrictEqual } from "node:util";
import { afterEach, beforeEach, describe, expect, test } from "vitest";
import { verifyStore } from "../../../src/audit/verify.ts";
import { InvitationFailed } from "../../../src/remote/invitations.ts";
import { startRepairWorld } from "../../support/repair-world.js";
import { expectSameStanding, randomHistory, standingOf, taintLeft } from "../../support/room-histories.js";
import { RuledRoom } from "../../support/ruled-room.js";

const [ANN, BOB, CAT, DAN, EVE] = ["ann", "bob", "cat", "dan", "eve"].map((name) => `@${name}:home.test`);
const FRANK = "@frank:far.test";
const MEMBER = "m.room.member";
const LEVELS = "m.room.power_levels";

let world;
beforeEach(async () => {
  world = await startRepairWorld();
});
afterEach(() => world.close());

const stateIn = (room) => [...room.stateAfter().values()];
const membershipOf = (room, user) => room.get(MEMBER, user)?.content.membership;
const stepsOf = ({ events }) => events.map(({ step }) => step);

function admit(room, user, inviter = BOB) {
  room.member(user, "invite", { sender: inviter });
  room.member(user, "join", { content: { displayname: `Name of ${user.slice(1, 4)}` } });
}

/** Bob's room, in which Ann got `level` and then invited Cat. */
function moderated(version = 10, { level = 50, joinRule = "invite" } = {}) {
  const room = new RuledRoom(version, BOB, { joinRule });
  admit(room, ANN);
  room.setPower(BOB, ANN, level);
  admit(room, CAT, ANN);
  return room;
}

async function expectToOpen(room, erased = [ANN], options = {}) {
  const before = standingOf(stateIn(room), erased);
  const result = await world.unpinner.unpin(room.id, options);
  expect(result).toMatchObject({ outcome: "opened", closed: null });
  expect(taintLeft(stateIn(room), erased)).toEqual([]);
  expect(room.rejected).toEqual([]);
  if (!options.reinvite) expectSameStanding(before, standingOf(stateIn(room), erased), result);
  return result;
}

async function expectToStayClosed(room, reason, options) {
  const size = room.events.size;
  expect(await world.unpinner.plan(room.id, options)).toMatchObject({
    outcome: "would_stay_closed",
    closed: { reason },
  });
  const result = await world.unpinner.unpin(room.id, options);
  expect(result).toMatchObject({ outcome: "closed", closed: { reason }, events: [] });
  expect(room.events.size).toBe(size);
  return result.closed;
}

describe("over random histories", { timeout: 180_000 }, () => {
  /** Calls `check(room, erased, where)` for each, ten at a time. In half of them the erased users have left already. */
  async function forEachHistory(check) {
    const prepare = async (seed) => {
      const users = ["bob", "ann", "cat", "dan", "eve", "fay", "gus"].map((name) => `@${name}${seed}:home.test`);
      const erased = users.slice(1, 2 + (seed % 2));
      const { room } = randomHistory(seed, users);
      if (seed % 4 < 2 && speakerIn(room, erased)) for (const user of erased) room.member(user, "leave");
      await world.erase(room, ...erased);
      await check(room, erased, `seed ${seed}`);
    };
    for (let first = 0; first < 110; first += 10) {
      await Promise.all(Array.from({ length: 10 }, (_, lane) => prepare(first + lane)));
    }
  }

  const speakerIn = (room, erased) =>
    stateIn(room).find(({ setting, sender }) => setting === "join" && !erased.includes(sender))?.sender;

  test("a re-root does as planned, keeps everyone's standing and leaves no taint, or changes nothing", async () => {
    const seen = { opened: 0, closed: 0, already_open: 0, steps: new Set(), closedByFork: 0, changedByFork: [] };
    await forEachHistory(async (room, erased, where) => {
      const [before, { heads }, { size }] = [standingOf(stateIn(room), erased), room, room.events];
      const plan = await world.unpinner.plan(room.id);
      expect(room.events.size).toBe(size);
      const result = await world.unpinner.unpin(room.id);
      seen[result.outcome]++;
      for (const step of stepsOf(result)) seen.steps.add(step);
      expect(result.events, where).toEqual(plan.events);
      expect(room.events.size - size, where).toBe(result.events.length);
      expect(room.rejected, where).toEqual([]);
      if (result.outcome !== "closed") expect(taintLeft(stateIn(room), erased), where).toEqual([]);
      if (result.outcome !== "opened") return expect(result.events, where).toEqual([]);
      const after = standingOf(stateIn(room), erased);
      expectSameStanding(before, after, result, where);

      room.say(speakerIn(room, erased), "from before the re-root", { prevs: heads });
      if (taintLeft(stateIn(room), erased).length > 0) seen.closedByFork++;
      expect((await world.unpinner.unpin(room.id)).closed, where).toBeNull();
      expect(taintLeft(stateIn(room), erased), where).toEqual([]);
      expect(standingOf(stateIn(room), erased).levels, where).toEqual(after.levels);
      if (!isDeepStrictEqual(standingOf(stateIn(room), erased), after)) seen.changedByFork.push(where);
    });
    expect(seen.opened).toBeGreaterThan(50);
    expect(seen.closed).toBeLessThan(5);
    // Mostly by a former member's own leave, which state resolution replays after the removal that replaced it.
    expect(seen.closedByFork / seen.opened).toBeLessThan(0.25);
    // A known limit: a fork that arrives after the run replays a member's past without the erased user's part in it.
    expect(seen.changedByFork.sort()).toEqual(["seed 103", "seed 47"]);
    const rare = ["rejoin", "give_up_power", "voucher", "join_rules", "ban", "invitation", "former_member", "state"];
    expect([...seen.steps]).toEqual(expect.arrayContaining(rare));
  });

  test("a message that races the re-root changes nothing of that", async () => {
    const races = new Map();
    world.onTransaction = ([{ room_id: roomId }]) => {
      races.get(roomId)?.();
      races.delete(roomId);
    };
    await forEachHistory(async (room, erased, where) => {
      const before = standingOf(stateIn(room), erased);
      races.set(room.id, () => room.say(speakerIn(room, erased), "meanwhile"));
      const result = await world.unpinner.unpin(room.id);
      if (result.events.length === 0) return;
      expect(result.outcome, where).toBe("opened");
      expect(taintLeft(stateIn(room), erased), where).toEqual([]);
      expectSameStanding(before, standingOf(stateIn(room), erased), result, where);
    });
  });
});

describe("step by step", () => {
  test.each([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12])(
    "a moderator's private room of version %i opens",
    async (version) => {
      const room = moderated(version);
      await world.erase(room, ANN);
      expect(stepsOf(await expectToOpen(room))).toEqual(["leave", "power_levels", "voucher", "member", "merge"]);
      expect(await world.unpinner.unpin(room.id)).toMatchObject({ outcome: "already_open", events: [] });
    },
  );

  test("each event is in the audit log before it is sent, with no user's ID", async () => {
    const room = moderated();
    await world.erase(room, ANN);
    let logged;
    world.onTransaction = async () => {
      logged = (await world.audit.recordsOf(world.hashOf(ANN))).filter(({ type }) => type === "sent");
    };
    await expectToOpen(room);
    const sent = [...room.events.values()].slice(-5);
    const entryOf = ({ id, type, sender }) => ({ event: id, event_type: type, sender: world.hashOf(sender) });
    expect(logged).toMatchObject(sent.map((event) => ({ type: "sent", purpose: "unpin", ...entryOf(event) })));
    expect(JSON.stringify(logged)).not.toContain("@");
    expect((await verifyStore(world.audit)).intact).toBe(true);
  });

  test("a dry run can assume an erasure that has not happened", async () => {
    const room = moderated();
    await world.erase(room);
    expect((await world.unpinner.plan(room.id)).outcome).toBe("already_open");
    expect((await world.unpinner.plan(room.id, { assumeErased: [ANN] })).outcome).toBe("would_open");
    expect((await world.unpinner.plan(room.id, { assumeErased: [BOB] })).closed.reason).toBe("founder");
  });

  test("the last admin hands on her power, and what she had is on record first", async () => {
    const room = moderated(10, { level: 100 });
    admit(room, DAN);
    room.setPower(ANN, DAN, 50);
    room.member(BOB, "leave");
    await world.erase(room, ANN);
    const { hashOf } = world;
    let record;
    world.onTransaction = async () => {
      record ??= await world.repairs.departuresOf(hashOf(ANN));
    };
    const { events } = await expectToOpen(room);
    expect(events[0]).toMatchObject({ step: "hand_on", sender: ANN, heir: DAN });
    expect(room.get(LEVELS).content.users).toEqual({ [BOB]: 100, [DAN]: 100 });
    expect(record).toMatchObject([{ membership: "join", power_level: 100, heir_hash: hashOf(DAN), heir_level: 50 }]);
  });

  test("an admin who left long ago joins for one event, with no profile", async () => {
    const room = moderated(11, { level: 100 });
    room.member(ANN, "leave");
    await world.erase(room, ANN);
    expect(stepsOf(await expectToOpen(room)).slice(0, 4)).toEqual(["rejoin", "rejoin", "give_up_power", "leave"]);
    expect(world.transactions[0][1].content).toEqual({ membership: "join" });
  });

  test("what she wrote is not sent again, but her settings and her bans are", async () => {
    const room = moderated(10, { level: 100 });
    room.set(ANN, "m.room.name", { name: "her words" });
    room.set(ANN, "m.room.encryption", { algorithm: "m.megolm.v1.aes-sha2" });
    room.member(EVE, "ban", { sender: ANN, content: { reason: "her words" } });
    room.set(BOB, "m.room.topic", { topic: `Ask ${ANN}` });
    room.set(BOB, "m.room.avatar", { url: "mxc://home.test/a" });
    await world.erase(room, ANN);
    const { events } = await expectToOpen(room);
    const restated = events.filter(({ step }) => step === "state" || step === "ban").map(({ type }) => type);
    expect(restated.sort()).toEqual(["m.room.avatar", "m.room.encryption", MEMBER]);
    expect(JSON.stringify(world.transactions)).not.toContain("her words");
  });

  test("a room is re-rooted for a second and a third erasure", async () => {
    const room = moderated();
    admit(room, DAN, CAT);
    admit(room, EVE, DAN);
    room.setPower(BOB, CAT, 50);
    room.setPower(BOB, DAN, 100);
    const erased = [];
    for (const user of [ANN, CAT, DAN]) {
      await world.erase(room, user);
      erased.push(user);
      await expectToOpen(room, erased);
    }
  });

  test.each([6, 10, 12])("a fork does not undo a tainted admin's room of version %i", async (version) => {
    const room = moderated(version);
    room.setPower(BOB, CAT, 100);
    room.setPower(CAT, DAN, 10);
    const { heads } = room;
    await world.erase(room, ANN);
    await expectToOpen(room);
    room.say(BOB, "concurrent", { prevs: heads });
    expect(taintLeft(stateIn(room), [ANN])).toEqual([]);
  });
});

describe("a room that would stay closed is left as it is", () => {
  test("its founder is erased", async () => {
    const room = moderated();
    await world.erase(room, BOB);
    expect((await expectToStayClosed(room, "founder")).command).toBe(`lethe refound '${room.id}'`);
  });

  test("the erased user is its only local member", async () => {
    const room = new RuledRoom(10, FRANK);
    room.member(ANN, "join");
    await world.erase(room, ANN);
    await expectToStayClosed(room, "no_local_member");
  });

  test("only another server's user has power", async () => {
    const room = new RuledRoom(10, FRANK);
    for (const user of [ANN, BOB]) room.member(user, "join");
    room.setPower(FRANK, ANN, 50);
    await world.erase(room, ANN);
    await expectToStayClosed(room, "no_local_power");
  });

  test("a tainted member of another server is an admin", async () => {
    const room = moderated();
    admit(room, FRANK);
    room.setPower(BOB, FRANK, 100);
    await world.erase(room, ANN);
    await expectToStayClosed(room, "powerful_member", { reinvite: true });
  });

  test("her leave would reach a server that came after the erasure", async () => {
    const room = new RuledRoom(10, BOB);
    room.member(ANN, "join");
    await world.erase(room, ANN);
    room.clock = Date.now();
    room.member(FRANK, "join");
    await expectToStayClosed(room, "stranger_present");
  });

  test("another run holds the room", async () => {
    const room = moderated();
    await world.erase(room, ANN);
    let second;
    world.onTransaction = async () => {
      second = await world.unpinner.unpin(room.id);
    };
    await expectToOpen(room);
    expect(second).toMatchObject({ outcome: "closed", closed: { reason: "busy" }, events: [] });
  });
});

describe("users of other servers", () => {
  test("a tainted member is removed and invited again only on request", async () => {
    const room = moderated();
    admit(room, FRANK);
    await world.erase(room, ANN);
    expect((await expectToStayClosed(room, "remote_members")).command).toContain("--reinvite");
    expect(stepsOf(await expectToOpen(room, [ANN], { reinvite: true }))).toContain("removal");
    expect(membershipOf(room, FRANK)).toBe("invite");
    expect(world.invited).toHaveLength(1);
    expect(JSON.stringify(world.invited)).not.toContain(ANN);
  });

  test("an invitation that could not be delivered stays owed", async () => {
    const room = moderated();
    admit(room, FRANK);
    await world.erase(room, ANN);
    world.invitationError = new InvitationFailed("far.test", "No answer");
    expect((await expectToOpen(room, [ANN], { reinvite: true })).warnings).toHaveLength(1);
    expect(membershipOf(room, FRANK)).toBe("leave");
    expect(JSON.stringify(await world.repairs.owedInvitations(room.id))).not.toContain(FRANK);
    world.invitationError = undefined;
    expect(stepsOf(await world.unpinner.plan(room.id))).toEqual(["invitation"]);
    await world.unpinner.unpin(room.id);
    expect(membershipOf(room, FRANK)).toBe("invite");
    expect(await world.repairs.owedInvitations(room.id)).toEqual([]);
  });

  test("a pending invitation is renewed through the invited server", async () => {
    const room = moderated();
    room.member(FRANK, "invite", { sender: ANN });
    await world.erase(room, ANN);
    world.invitationError = new InvitationFailed("far.test", "No answer");
    expect((await world.unpinner.unpin(room.id)).closed.reason).toBe("invitation_failed");
    world.invitationError = undefined;
    expect(stepsOf(await expectToOpen(room))).toEqual(["invitation"]);
  });
});

describe("when something comes between", () => {
  function busyRoom(joinRule) {
    const room = moderated(10, { level: 100, joinRule });
    admit(room, DAN, ANN);
    room.setPower(ANN, DAN, 100);
    room.setPower(DAN, CAT, 50);
    room.member(EVE, "ban", { sender: CAT });
    room.set(CAT, "m.room.topic", { topic: "Lunch" });
    return room;
  }

  test("a crash after any number of events is mended by the next run", async () => {
    const sample = busyRoom();
    await world.erase(sample, ANN);
    const { events } = await world.unpinner.plan(sample.id);
    for (let taken = 0; taken < events.length; taken++) {
      const room = busyRoom();
      await world.erase(room, ANN);
      const before = standingOf(stateIn(room), [ANN]);
      const crash = new AbortController();
      world.onTransaction = (pdus) => {
        crash.abort();
        return pdus.slice(0, taken);
      };
      await expect(world.unpinner.unpin(room.id, { signal: crash.signal })).rejects.toThrow();
      world.onTransaction = undefined;
      const result = await world.unpinner.unpin(room.id);
      expect(result.closed).toBeNull();
      expect(taintLeft(stateIn(room), [ANN])).toEqual([]);
      expectSameStanding(before, standingOf(stateIn(room), [ANN]), result);
      const [record] = (await world.repairs.departuresOf(world.hashOf(ANN))).filter((row) => row.room_id === room.id);
      expect(record).toMatchObject({ membership: "join", power_level: 100 });
    }
  });

  const CHANGES = {
    "a leave": (room) => room.member(CAT, "leave"),
    "a new name": (room) => room.member(CAT, "join", { content: { displayname: "Catherine" } }),
    "a kick": (room) => room.member(CAT, "leave", { sender: BOB }),
    "a ban": (room) => room.member(CAT, "ban", { sender: BOB }),
    "a lifted ban": (room) => room.member(EVE, "leave", { sender: BOB }),
    "a demotion": (room) => room.setPower(BOB, CAT, 0),
    "a newcomer": (room) => admit(room, "@new:home.test"),
    "a message": (room) => room.say(CAT, "hello"),
  };
  const cases = Object.keys(CHANGES).flatMap((change) => ["public", "invite"].map((rule) => [change, rule]));

  test.each(cases)("%s that races the events in a room of rule %s is kept", async (change, joinRule) => {
    const room = busyRoom(joinRule);
    await world.erase(room, ANN);
    let wanted;
    world.onTransaction = () => {
      world.onTransaction = undefined;
      CHANGES[change](room);
      wanted = standingOf(stateIn(room), [ANN]);
    };
    const result = await world.unpinner.unpin(room.id);
    expect(result.outcome).toBe("opened");
    expect(taintLeft(stateIn(room), [ANN])).toEqual([]);
    expectSameStanding(wanted, standingOf(stateIn(room), [ANN]), result);
  });

  test("a late branch brings back nothing that is older, and nothing that its sender may no longer do", async () => {
    const room = new RuledRoom(10, BOB);
    for (const user of [ANN, FRANK]) room.member(user, "join");
    room.setPower(BOB, FRANK, 50);
    room.setPower(BOB, ANN, 50);
    room.member(CAT, "join", { content: { displayname: "Old name" } });
    const { heads } = room;
    room.member(CAT, "join", { content: { displayname: "New name" } });
    room.setPower(BOB, FRANK, 0);
    room.set(BOB, "m.room.topic", { topic: "Lunch" });
    await world.erase(room, ANN);
    world.onTransaction = () => {
      world.onTransaction = undefined;
      const forbidden = room.set(FRANK, "m.room.topic", { topic: "Mine now" }, { prevs: heads });
      room.say(FRANK, "late", { prevs: [forbidden] });
    };
    expect(stepsOf(await expectToOpen(room))).not.toContain("restore");
  });

  test("a homeserver that refuses the events is reported, and asked only a few times", async () => {
    const room = moderated();
    await world.erase(room, ANN);
    world.onTransaction = () => Promise.reject(new Error("Out of disk"));
    const result = await world.unpinner.unpin(room.id);
    expect(result).toMatchObject({
      closed: { reason: "not_accepted" },
      events: [],
      warnings: [expect.stringContaining("500")],
    });
    expect(world.transactions.length).toBeLessThan(6);
  });
});
