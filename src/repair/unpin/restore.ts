// Any event that is sent at the same moment as a re-root forks the room, and state resolution can then drop a change.
import type { Proposal } from "../../matrix/auth-selection.js";
import { canonicalJson } from "../../matrix/canonical-json.js";
import { without } from "../../matrix/json.js";
import { MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { membershipIn } from "./history.js";
import { ADMISSION_KEYS, membership, withoutUsers } from "./proposals.js";
import type { Sketch } from "./sketch.js";

/** What users see of an event. */
function gistOf(event: Proposal): string {
  const kind = membershipIn(event);
  if (kind === undefined) return canonicalJson(event.content);
  return kind === "join" ? canonicalJson(without(event.content, ADMISSION_KEYS)) : kind;
}

/** Makes the state say what `wanted` said, if it does not: in its sender's name, or else the most powerful local member's. */
export function restore(sketch: Sketch, wanted: Proposal): void {
  const { type, stateKey, sender } = wanted;
  const now = sketch.get(type, stateKey);
  if (now && gistOf({ ...now, content: sketch.wholeContent(now) }) === gistOf(wanted)) return;
  const isLevels = type === POWER_LEVELS && stateKey === "";
  const whole = type === MEMBER ? without(wanted.content, ADMISSION_KEYS) : wanted.content;
  const content = isLevels ? withoutUsers(whole, sketch.survey.isErased) : whole;
  const needsAnotherServer = membershipIn(wanted) === "invite" && !sketch.isLocal(stateKey ?? "");
  if (needsAnotherServer || sketch.survey.isErased(stateKey ?? "")) return;

  const senders = [...(sketch.maySignFor(sender) ? [sender] : []), ...sketch.ranked.slice(0, 1)];
  sketch.firstOf(detoursTo(sketch, wanted), (detour) => {
    if (!detour.every((event, index) => sketch.add("restore", event, { withPrevious: index > 0 }))) return undefined;
    const withPrevious = detour.length > 0;
    return sketch.firstOf(senders, (each) =>
      sketch.add("restore", { sender: each, type, stateKey, content }, { withPrevious }),
    );
  });
}

/** What may have to come first, shortest first: an old ban or join that has come back must go, and a join needs an invitation. */
function detoursTo(sketch: Sketch, { type, stateKey = "" }: Proposal): Proposal[][] {
  const [top] = sketch.ranked;
  if (type !== MEMBER || top === undefined || !sketch.maySignFor(stateKey)) return [[]];
  const [removal, invitation] = [membership(top, stateKey, "leave"), membership(top, stateKey, "invite")];
  return [[], [invitation], [removal], [removal, invitation]];
}
