import { parseJson } from "../../src/matrix/json.ts";
import { readPdu } from "../../src/matrix/pdu.ts";
import { factOf, stateSlot } from "../../src/rewrite/facts.ts";

/** A generated room's state and auth chain, as the pure rules take them. */
export function factsOf(room) {
  const { version } = room;
  const current = [...room.stateAfter().values()];
  const read = ({ text }) => factOf(readPdu(parseJson(text), version), version);
  const facts = new Map([...current, ...room.authChain(current)].map((event) => [event.id, read(event)]));
  const state = new Map(current.map(({ id, type, stateKey }) => [stateSlot(type, stateKey), facts.get(id)]));
  const naming = (userId) => [...facts.values()].filter(({ names }) => names.includes(userId));
  return { version, facts, state, naming };
}
