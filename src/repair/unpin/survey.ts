// Reads from the homeserver what planning a re-root needs beyond what Lethe remembers of a room.
import type { Json, JsonObject } from "../../matrix/json.js";
import { PowerLevels } from "../../matrix/power-levels.js";
import { CREATE, JOIN_RULES, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { type Fact, factOf, stateSlot } from "../../rewrite/facts.js";
import { parseAnswer, prevEventIds, roomUnreadable, type StateLists, tryReadPdu } from "../../rooms/reader.js";
import type { Room } from "../../rooms/room.js";
import { readFacts } from "../../rooms/state-reader.js";
import { Pace } from "../../util/pace.js";
import { placeAfter } from "../event-chain.js";
import { type History, historyOf, isClean, lineOf, membershipIn, type StateEvent, slotOf } from "./history.js";
import type { ForkPoint, Survey } from "./sketch.js";

const FIRST_JOINS_TRIED = 2;
const SINGLE_READS = 10;

type UserTest = (userId: string) => boolean;

export async function readHistory(room: Room, isErased: UserTest): Promise<History & { create: StateEvent }> {
  const facts = new Map(room.facts);
  // The state before a head lacks what only the head cites. The loop also visits what it adds.
  for (const { authEvents } of facts.values()) {
    for (const id of authEvents.filter((each) => !facts.has(each))) {
      const event = tryReadPdu((await room.reader.event(id)) ?? null, room.version);
      if (!event) throw roomUnreadable();
      facts.set(id, factOf(event, room.version));
    }
  }
  const history = await historyOf(facts, room.state, isErased);
  const create = history.state.get(stateSlot(CREATE));
  if (!create) throw roomUnreadable();
  return { ...history, create };
}

/** The events that some of a room's heads have in their state and others lack. Only the homeserver can say which win. */
export async function contestedEvents(room: Room, { events }: History): Promise<StateEvent[]> {
  const counts = new Map<StateEvent, number>();
  let heads = 0;
  for (const head of room.heads.length > 1 ? room.heads : []) {
    const before = await room.reader.stateIds(head);
    if (!before) continue;
    const known = [...before.state, head].flatMap((id) => events.get(id) ?? []);
    const state = new Map(known.map((event) => [slotOf(event), event]));
    for (const event of state.values()) counts.set(event, (counts.get(event) ?? 0) + 1);
    heads++;
  }
  return [...counts].filter(([, count]) => count < heads).map(([event]) => event);
}

/** `/event` would redact what history visibility hides from the homeserver itself. `/state` does not. */
async function readContents(room: Room, { state }: History): Promise<Map<string, JsonObject>> {
  const pace = new Pace();
  const wanted = new Set([...state.values()].map(({ ref }) => ref));
  const contents = new Map<string, JsonObject>();
  const keep = (json: Json) => {
    const event = tryReadPdu(json, room.version);
    if (event && wanted.delete(event.id)) contents.set(event.id, event.content);
  };
  const keepAll = async (lists: StateLists<Buffer>) => {
    for (const bytes of lists.state) {
      if (pace.due) await pace.rest();
      keep(parseAnswer(bytes));
    }
    return true;
  };
  const points = new Set(room.heads);
  for (const point of points) {
    if (wanted.size === 0) break;
    const [json = null, hasState] = await Promise.all([
      room.reader.event(point),
      room.reader.withState(point, keepAll),
    ]);
    keep(json);
    // Synapse gives no state at a redaction whose target it lacks.
    if (!hasState && room.heads.includes(point)) for (const parent of prevEventIds(json)) points.add(parent);
  }
  // State resolution can choose an event that no head has in its state.
  for (const id of [...wanted].slice(0, SINGLE_READS)) keep((await room.reader.event(String(id))) ?? null);
  if (wanted.size > 0) throw roomUnreadable();
  return contents;
}

/** Clean events at which few members had come and a local one had power, the likeliest first. */
function forkCandidates(survey: Survey, isOurs: UserTest): StateEvent[] {
  const clean = [...survey.events.values()].filter(isClean).sort((a, b) => a.depth - b.depth);
  const firstRules = clean.find(({ type }) => type === JOIN_RULES);
  const lastLevels = lineOf(survey.state.get(stateSlot(POWER_LEVELS))).find(isClean);
  const levels = new PowerLevels(survey.version, survey.create, lastLevels?.content);
  const mayInvite = ({ sender }: StateEvent) => isOurs(sender) && levels.of(sender) >= levels.threshold("invite");
  const firstJoins = clean.filter((event) => membershipIn(event) === "join" && mayInvite(event));
  // The founder was there from the start, and can be vouched for only where they had left.
  const founders = lineOf(survey.state.get(stateSlot(MEMBER, survey.create.sender))).find(isClean);
  const founderAway = membershipIn(founders) === "leave" ? founders : undefined;
  const candidates = new Set([firstRules, ...firstJoins.slice(0, FIRST_JOINS_TRIED), lastLevels, founderAway]);
  return [...candidates].filter((event) => event !== undefined);
}

async function readForkPoint(room: Room, { events }: History, point: StateEvent): Promise<ForkPoint | undefined> {
  const id = String(point.ref);
  const before = await room.reader.stateIds(id);
  if (!before) return undefined;
  const missing = before.state.filter((each) => !events.has(each));
  const read = new Map((await readFacts(room.reader, room.version, id, missing)).map((fact) => [fact.id, fact]));
  const state = before.state.flatMap((each) => events.get(each) ?? uncitable(read.get(each)) ?? []);
  return { ...placeAfter(id, point.depth), state: new Map([...state, point].map((event) => [slotOf(event), event])) };
}

/** Old state that is outside the current auth chain. Its own chain is not read, so it counts as tainted. */
function uncitable(fact: Fact | undefined): StateEvent | undefined {
  if (!fact) return undefined;
  const content = fact.type === MEMBER ? { membership: fact.membership ?? "leave" } : (fact.settings ?? {});
  return { ...fact, ref: fact.id, content, cites: [], taint: new Set([fact.sender]) };
}

/** Adds the contents of the current state, and the points at which an event could be set aside. */
export async function completeSurvey(room: Room, survey: Survey, isOurs: UserTest): Promise<Survey> {
  const reading = forkCandidates(survey, isOurs).map((candidate) => readForkPoint(room, survey, candidate));
  const [contents, points] = await Promise.all([readContents(room, survey), Promise.all(reading)]);
  return { ...survey, contents, forkPoints: points.filter((point) => point !== undefined) };
}
