import { serverOf } from "../../matrix/ids.js";
import type { Unpinning } from "../../repair/unpin/options.js";
import type { Fact } from "../../rewrite/facts.js";
import { hideable, pinsOf } from "../../rewrite/pins.js";
import { taintedBy } from "../../rewrite/taint.js";
import { ROOMS_AT_ONCE } from "../../rooms/background.js";
import { pinPolicy } from "../../rooms/pin-policy.js";
import type { Room } from "../../rooms/room.js";
import { forEachConcurrently } from "../../util/concurrently.js";
import type { ErasureContext } from "../context.js";
import type { Subject } from "../steps/step.js";
import { knownRooms, refreshPins } from "../user-rooms.js";
import { kindOf, opensByItself } from "./kinds.js";
import { cureOf, needsPlan, plainObstacle } from "./notes.js";
import type { RoomCondition } from "./room-reports.js";

/** What an erasure would do to the user's rooms. Those that it would leave open and untouched are not listed. */
export interface Outlook {
  readonly closed_rooms: RoomCondition[];
  /** Under `unpin: auto`: the rooms that the user would be taken out of, or that would be re-rooted. */
  readonly opened_rooms: RoomCondition[];
  readonly unread_rooms: number;
}

function reasonsIfErased(room: Room, userId: string, serverName: string, isErased: (id: string) => boolean): string[] {
  const facts = [...room.facts.values()];
  const pinsFor = (id: string) => {
    const isNaming = ({ names }: Fact) => names.includes(id);
    return pinsOf(id, { naming: facts.filter(isNaming), tainted: taintedBy(facts, isNaming) }, { ...room, serverName });
  };
  const all = new Map([...room.named].filter(isErased).map((id) => [id, pinsFor(id)]));
  const hidden = hideable(all);
  const { reasons = [], members = [] } = all.get(userId) ?? {};
  return members.some((member) => !hidden.has(member)) ? [...reasons, "other_member"] : [...reasons];
}

export async function outlookOf(context: ErasureContext, unpinner: Unpinning, subject: Subject): Promise<Outlook> {
  const { config, registry, roomStore, tasks } = context;
  const assumeErased = [subject.userId, ...(subject.batch ?? [])];
  const assumed = new Set(assumeErased);
  const isErased = (userId: string) => assumed.has(userId) || registry.find(userId)?.lifted === false;

  async function foresee(room: Room): Promise<{ condition: RoomCondition; opens: boolean }> {
    const kind = kindOf(room, config.server_name, isErased);
    const reasons =
      kind === "unknown_version" ? [kind] : reasonsIfErased(room, subject.userId, config.server_name, isErased);
    const isTried = config.unpin === "auto" && opensByItself(kind) && !plainObstacle(room.id, kind, reasons);
    // Another erased user can keep closed a room that this one need only leave.
    const isShared = reasons.length > 0 && [...room.named].filter(isErased).length > 1;
    const isInDoubt = (isTried || kind === "room") && (isShared || needsPlan("room", reasons));
    const plan = isInDoubt ? await unpinner.plan(room.id, { assumeErased }) : undefined;
    const cure = cureOf(room.id, kind, reasons, plan?.closed);
    const remote = serverOf(subject.userId) !== config.server_name;
    const policy = pinPolicy(config, await roomStore.policyOf(room.id), [{ remote }]);
    const opens = isTried && !plan?.closed;
    return { opens, condition: { room_id: room.id, kind, reasons, policy, ...cure, ...(opens && { command: null }) } };
  }

  const roomIds = (await knownRooms(context, subject)).sort();
  const foreseen = new Map<string, Awaited<ReturnType<typeof foresee>>>();
  let unread = 0;
  await tasks.run("Reading rooms", roomIds.length, (advance) =>
    forEachConcurrently(roomIds, ROOMS_AT_ONCE, async (roomId) => {
      const room = await refreshPins(context, roomId);
      const found = typeof room === "object" ? await foresee(room).catch(() => undefined) : undefined;
      if (found) foreseen.set(roomId, found);
      else if (room !== "left") unread++;
      advance();
    }),
  );
  const touched = roomIds
    .flatMap((id) => foreseen.get(id) ?? [])
    .filter(({ condition }) => condition.reasons.length > 0);
  return {
    closed_rooms: touched.filter(({ opens }) => !opens).map(({ condition }) => condition),
    opened_rooms: touched.filter(({ opens }) => opens).map(({ condition }) => condition),
    unread_rooms: unread,
  };
}
