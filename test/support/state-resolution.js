// Spec: Room Versions, "State resolution" (2, and 2.1 from room version 12), written for small rooms in tests.
// An event is `{ id, type, sender, stateKey, content, timestamp, auth }`, and a state is a Map by slot.
import { isAuthorised } from "../../src/matrix/auth-rules.ts";
import { PowerLevels } from "../../src/matrix/power-levels.ts";
import { slot } from "./generated-room.js";

const LEVELS = "m.room.power_levels";
const levelsCitedBy = (event) => event.auth.find(({ type }) => type === LEVELS);

export const stateOf = (events) => new Map(events.map((event) => [slot(event.type, event.stateKey), event]));

export function authChain(events, within = () => true) {
  const chain = new Set(events.flatMap((event) => event.auth).filter(within));
  for (const event of chain) for (const cited of event.auth.filter(within)) chain.add(cited);
  return chain;
}

/** `room` has `version` and `create`. The first state that has an entry decides. */
export function passes({ version, create }, event, ...states) {
  const contentOf = (type, key) => states.map((state) => state.get(slot(type, key))).find(Boolean)?.content;
  return isAuthorised(event, { version, create, contentOf });
}

function isPowerEvent({ type, stateKey, sender, content }) {
  if (type === "m.room.member") return sender !== stateKey && ["leave", "ban"].includes(content.membership);
  return [LEVELS, "m.room.join_rules"].includes(type);
}

function byPower(room, events) {
  const power = (event) => new PowerLevels(room.version, room.create, levelsCitedBy(event)?.content).of(event.sender);
  const left = new Set([...events].sort((a, b) => Math.sign(power(b) - power(a)) || byTime(a, b)));
  const sorted = [];
  while (left.size > 0) {
    sorted.push([...left].find((event) => event.auth.every((cited) => !left.has(cited))));
    left.delete(sorted.at(-1));
  }
  return sorted;
}

const byTime = (a, b) => a.timestamp - b.timestamp || (a.id < b.id ? -1 : 1);

function byMainline(events, levels) {
  const mainline = [];
  for (let each = levels; each; each = levelsCitedBy(each)) mainline.unshift(each);
  const position = (event) => (event ? mainline.indexOf(event) + 1 || position(levelsCitedBy(event)) : 0);
  return events.sort((a, b) => position(a) - position(b) || byTime(a, b));
}

export function resolveState(room, states) {
  if (new Set(states).size === 1) return states[0];
  const isCommon = (event) => states.every((state) => state.get(slot(event.type, event.stateKey)) === event);
  const all = [...new Set(states.flatMap((state) => [...state.values()]))];
  const conflicted = all.filter((event) => !isCommon(event));
  const chains = states.map((state) => new Set([...state.values(), ...authChain([...state.values()])]));
  const difference = chains.flatMap((chain) => [...chain]).filter((event) => chains.some((chain) => !chain.has(event)));
  const leadsToConflict = (event) => conflicted.some((each) => authChain([event]).has(each));
  const between = room.version.privilegedCreators ? [...authChain(conflicted)].filter(leadsToConflict) : [];
  const full = new Set([...conflicted, ...difference, ...between]);

  const common = stateOf(all.filter(isCommon));
  const resolved = new Map(room.version.privilegedCreators ? [] : common);
  const replay = (events) => {
    for (const event of events) {
      if (passes(room, event, resolved, stateOf(event.auth))) resolved.set(slot(event.type, event.stateKey), event);
    }
  };
  const powerEvents = [...full].filter(isPowerEvent);
  const first = new Set([...powerEvents, ...authChain(powerEvents, (event) => full.has(event))]);
  replay(byPower(room, first));
  const rest = [...full].filter((event) => !first.has(event));
  replay(byMainline(rest, resolved.get(slot(LEVELS))));
  return new Map([...resolved, ...common]);
}
