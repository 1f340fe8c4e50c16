import type { Proposal } from "../../matrix/auth-selection.js";
import { serverOf } from "../../matrix/ids.js";
import type { Pdu } from "../../matrix/pdu.js";
import { MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { hideable } from "../../rewrite/pins.js";
import type { ErasedUsers } from "../../rooms/erased-users.js";
import type { Room } from "../../rooms/room.js";
import type { Rooms } from "../../rooms/rooms.js";
import type { RoomStore } from "../../store/rooms.js";
import { type Draft, FILLER } from "../room-writer.js";
import { isClean, type StateEvent, slotOf, wouldPin } from "./history.js";
import type { PlanOptions } from "./options.js";
import { lastingObstacle, type Obstacle, planReroot, type Reroot } from "./planner.js";
import { Sketch, type Survey } from "./sketch.js";
import { completeSurvey, contestedEvents, readHistory } from "./survey.js";

export interface AssessmentParts {
  readonly serverName: string;
  readonly rooms: Rooms;
  readonly roomStore: RoomStore;
  readonly registry: ErasedUsers;
}

/** What the earlier rounds of one run have seen. */
export interface Progress {
  /** The state and auth chain that the last round began with. */
  before: Room["facts"];
  readonly sentIds: Set<string>;
  /** The newest state event that others sent during the run, by slot. */
  others: Map<string, Pdu>;
  /** The state that the last round sent again, by slot. */
  restated: Map<string, Draft>;
}

export interface Assessment {
  readonly room: Room;
  /** The erased users whom the work is for. */
  readonly userIds: readonly string[];
  readonly verdict: "open" | Obstacle | Reroot;
  /** Set if the verdict rests on a guess at a forked room's state. Once this is sent, the room must be assessed again. */
  readonly merge?: Reroot | undefined;
}

export const isObstacle = (verdict: Assessment["verdict"]): verdict is Obstacle =>
  verdict !== "open" && "reason" in verdict;

/** Reads a room afresh, and says what would open it. */
export async function assess(
  parts: AssessmentParts,
  roomId: string,
  options: PlanOptions,
  run?: Progress,
): Promise<Assessment> {
  const { serverName, rooms, registry: erased } = parts;
  const assumed = new Set(options.assumeErased);
  const isErased = (userId: string) => assumed.has(userId) || erased.find(userId)?.lifted === false;
  erased.assertCurrent();
  const room = await rooms.open(roomId, { fresh: true, background: true });
  const userIds = [...room.subjects.keys(), ...assumed].filter((id) => isErased(id) && room.named.has(id));
  const found = { room, userIds };
  if (userIds.length === 0) return { ...found, verdict: "open" };
  if (!room.versionKnown) return { ...found, verdict: { reason: "unknown_version" } };

  const named = new Set(userIds);
  const history = await readHistory(room, (userId) => named.has(userId));
  const outline: Survey = {
    ...history,
    serverName,
    version: room.version,
    isErased,
    contents: new Map(),
    forkPoints: [],
  };
  const pins = (event: StateEvent) => wouldPin(event, isErased);
  const obstacle = lastingObstacle(history, history.create);
  if (assumed.size === 0 && isOpenByRewriting(room)) return { ...found, verdict: "open" };
  if (obstacle) return { ...found, verdict: obstacle };

  const contested = await contestedEvents(room, history);
  const hiddenFromMembers = await hiddenFromAnyMember(parts, room);
  const merge = contested.length > 0 ? await planMerge(outline, hiddenFromMembers) : undefined;
  const suspects = run ? displaced(room, run) : [];
  const hasActed = run !== undefined && run.sentIds.size > 0;
  if (suspects.length === 0 && ![...history.state.values()].some(pins)) {
    return { ...found, verdict: "open", merge: hasActed || contested.some(pins) ? merge : undefined };
  }

  const survey = await completeSurvey(room, outline, (id) => serverOf(id) === serverName && !isErased(id));
  const verdict = await planReroot(survey, {
    reinvite: options.reinvite === true,
    hiddenFromMembers,
    displaced: suspects,
  });
  if ("reason" in verdict) return { ...found, verdict, merge: hasActed ? merge : undefined };
  return { ...found, verdict: verdict.events.length > 0 ? verdict : "open", merge };
}

/** In room versions 1 and 2, stand-ins can hide a user in a tainted room too. */
function isOpenByRewriting({ version, subjects }: Room): boolean {
  const active = [...subjects].filter(([, { user }]) => !user.lifted);
  return (
    !version.hashedEventIds && hideable(new Map(active.map(([id, { pins }]) => [id, pins]))).size === active.length
  );
}

/** What state resolution has dropped since the last round: others' changes that lost to ours, and ours that lost to older events. */
function displaced({ state }: Room, { sentIds, others, restated, before }: Progress): Proposal[] {
  const lostToOurs = (event: Pdu) => sentIds.has(state.get(slotOf(event))?.id ?? "");
  const hasFallen = (draft: Draft) => {
    const now = state.get(slotOf(draft));
    return !others.has(slotOf(draft)) && (!now || before.has(now.id));
  };
  return [...[...others.values()].filter(lostToOurs), ...[...restated.values()].filter(hasFallen)];
}

/** An event goes to every server in the room, with what it cites. */
async function hiddenFromAnyMember({ serverName, roomStore }: AssessmentParts, room: Room): Promise<Set<string>> {
  const hidden = new Set<string>();
  for (const server of room.servers) {
    const unknown = [...room.subjects].filter(([, { user, acquainted }]) => !user.lifted && !acquainted.has(server));
    if (server === serverName || unknown.length === 0) continue;
    const admitted = await roomStore.admissions(room.id, server);
    for (const [userId, { user }] of unknown) if (admitted.get(user.hash) !== "real_ids") hidden.add(userId);
  }
  return hidden;
}

/** An empty event after all the heads, so that the homeserver resolves their state. */
async function planMerge(survey: Survey, hidden: ReadonlySet<string>): Promise<Reroot | undefined> {
  const sketch = await Sketch.of(survey);
  const joins = sketch.ranked.flatMap((userId) => sketch.get(MEMBER, userId) ?? []);
  const showable = joins.filter(({ taint }) => ![...taint].some((userId) => hidden.has(userId)));
  const merge = sketch.firstOf([...showable.filter(isClean), ...showable], (join) =>
    sketch.add(
      "merge",
      { sender: join.sender, type: FILLER, content: {} },
      { cites: [sketch.clean(POWER_LEVELS), join] },
    ),
  );
  return merge && { events: [merge], holdings: [], toInvite: [] };
}
