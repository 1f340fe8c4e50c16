// Any event that is sent at the same moment as a re-root forks the room, and state resolution can then drop a change.
import type { Proposal } from "../../matrix/auth-selection.js";
import { canonicalJson } from "../../matrix/canonical-json.js";
import { type JsonObject, without } from "../../matrix/json.js";
import { MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { membershipIn } from "./history.js";
import { ADMISSION_KEYS, membership, withoutUsers } from "./proposals.js";
import type { Sketch } from "./sketch.js";

/** The content that can be sent again. */
function essenceOf(sketch: Sketch, { type, stateKey }: Proposal, content: JsonObject): JsonObject {
  if (type === POWER_LEVELS && stateKey === "") return withoutUsers(content, sketch.survey.isErased);
  return type === MEMBER ? without(content, ADMISSION_KEYS) : content;
}

/** Whether users would see no difference. */
function isInForce(sketch: Sketch, wanted: Proposal): boolean {
  const now = sketch.get(wanted.type, wanted.stateKey);
  const kind = membershipIn(wanted);
  if (!now) return false;
  if (kind !== undefined && kind !== "join") return kind === membershipIn(now);
  const textOf = (content: JsonObject) => canonicalJson(essenceOf(sketch, wanted, content));
  return textOf(sketch.wholeContent(now)) === textOf(wanted.content);
}

/** Another server can put anything on a branch. It is repeated in a local name only if its own sender could send it now. */
function mayRepeat(sketch: Sketch, wanted: Proposal): boolean {
  const { sender, stateKey = "" } = wanted;
  const needsAnotherServer = membershipIn(wanted) === "invite" && !sketch.isLocal(stateKey);
  if (needsAnotherServer || [sender, stateKey].some(sketch.survey.isErased)) return false;
  return sketch.isLocal(sender) || sketch.allows(wanted);
}

/** Makes the state say what `wanted` said: in its sender's name, or else in the most powerful local member's. */
export function restore(sketch: Sketch, wanted: Proposal): void {
  if (isInForce(sketch, wanted) || !mayRepeat(sketch, wanted)) return;
  const { type, stateKey, sender } = wanted;
  const content = essenceOf(sketch, wanted, wanted.content);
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
