// Spec: Room Versions, "Authorization rules". Only the rules that depend on the room's state, for events that Lethe is
// about to sign. Where versions or homeservers differ, the stricter reading is taken. The homeserver has the last word.
import type { Proposal } from "./auth-selection.js";
import { serverOf } from "./ids.js";
import { type JsonObject, stringAt, valueAt } from "./json.js";
import { levelsIn, PowerLevels } from "./power-levels.js";
import type { RoomVersion } from "./room-versions.js";

const MEMBER = "m.room.member";
const POWER_LEVELS = "m.room.power_levels";
const THRESHOLDS = ["users_default", "events_default", "state_default", "ban", "redact", "kick", "invite"];
/** What Synapse asks for state in a room with no power levels. */
const STATE_WITHOUT_LEVELS = 50;

/** The events that an event is judged against: those that it cites, or the state before it. */
export interface AuthState {
  readonly version: RoomVersion;
  readonly create: { readonly sender: string; readonly content: JsonObject };
  contentOf(type: string, stateKey: string): JsonObject | undefined;
}

const membershipIn = (state: AuthState, userId: string) =>
  stringAt(state.contentOf(MEMBER, userId), "membership") ?? "leave";

export function isAuthorised(event: Proposal, state: AuthState): boolean {
  const { sender, type, stateKey } = event;
  const levels = new PowerLevels(state.version, state.create, state.contentOf(POWER_LEVELS, ""));
  if (isShutOut(sender, state)) return false;
  if (type === MEMBER) return stateKey !== undefined && mayChangeMembership(event, stateKey, state, levels);
  if (membershipIn(state, sender) !== "join") return false;
  if (type === "m.room.third_party_invite") return levels.of(sender) >= levels.threshold("invite");
  if (stateKey === undefined) return levels.maySend(sender, type, "message");
  if (!levels.maySend(sender, type, "state")) return false;
  if (!levels.content && levels.of(sender) < STATE_WITHOUT_LEVELS) return false;
  if (stateKey.startsWith("@") && stateKey !== sender) return false;
  return type !== POWER_LEVELS || mayChangeLevels(event, levels);
}

function isShutOut(userId: string, { create }: AuthState): boolean {
  return create.content["m.federate"] === false && serverOf(userId) !== serverOf(create.sender);
}

function mayChangeMembership(event: Proposal, target: string, state: AuthState, levels: PowerLevels): boolean {
  const { sender, content } = event;
  const was = membershipIn(state, target);
  const isOwn = sender === target;
  const senderIsJoined = membershipIn(state, sender) === "join";
  const has = (power: "invite" | "kick" | "ban") => senderIsJoined && levels.of(sender) >= levels.threshold(power);
  const outranks = () => levels.of(sender) > levels.of(target);
  if (isShutOut(target, state)) return false;
  switch (stringAt(content, "membership")) {
    case "join":
      return isOwn && was !== "ban" && mayJoin(event, was, state, levels);
    case "invite":
      // An invitation by email rests on an identity server's signature, which Lethe neither makes nor checks.
      return has("invite") && !["join", "ban"].includes(was) && content.third_party_invite === undefined;
    case "leave":
      if (isOwn) return ["join", "invite", "knock"].includes(was);
      return has("kick") && outranks() && (was !== "ban" || has("ban"));
    case "ban":
      return has("ban") && outranks();
    case "knock":
      return isOwn && takesKnocks(state) && ["leave", "knock"].includes(was);
    default:
      return false;
  }
}

const joinRuleIn = (state: AuthState) => stringAt(state.contentOf("m.room.join_rules", ""), "join_rule") ?? "invite";

const takesKnocks = (state: AuthState) =>
  state.version.knocking && ["knock", "knock_restricted"].includes(joinRuleIn(state));

function mayJoin({ content }: Proposal, was: string, state: AuthState, levels: PowerLevels): boolean {
  const rule = joinRuleIn(state);
  const isRestricted = state.version.restrictedJoins && ["restricted", "knock_restricted"].includes(rule);
  if (rule === "public") return true;
  if (was === "join" || was === "invite") return rule === "invite" || takesKnocks(state) || isRestricted;
  const authoriser = isRestricted ? stringAt(content, "join_authorised_via_users_server") : undefined;
  if (authoriser === undefined) return false;
  return membershipIn(state, authoriser) === "join" && levels.of(authoriser) >= levels.threshold("invite");
}

interface Change {
  readonly key: string;
  readonly from: number;
  readonly to: number;
}

/** A level that is absent on one side counts as lower than any. */
function changesBetween(before: Record<string, number>, after: Record<string, number>): Change[] {
  const [from, to] = [new Map(Object.entries(before)), new Map(Object.entries(after))];
  return [...new Set([...from.keys(), ...to.keys()])]
    .map((key) => ({ key, from: from.get(key) ?? -Infinity, to: to.get(key) ?? -Infinity }))
    .filter((change) => change.from !== change.to);
}

function mayChangeLevels({ sender, content: after }: Proposal, levels: PowerLevels): boolean {
  const before = levels.content;
  if (levels.privileged.some((creator) => valueAt(after.users, creator) !== undefined)) return false;
  if (!before) return true;
  const own = levels.of(sender);
  const changesIn = (table: string) => changesBetween(levelsIn(before[table]), levelsIn(after[table]));
  const thresholds = changesBetween(levelsIn(before), levelsIn(after)).filter(({ key }) => THRESHOLDS.includes(key));
  const users = changesIn("users");
  const all = [...thresholds, ...changesIn("events"), ...changesIn("notifications"), ...users];
  const withinReach = all.every(({ from, to }) => from <= own && to <= own);
  return withinReach && users.every(({ key, from }) => key === sender || from < own);
}
