// An event that is not tainted stays as bytes: only a few in a state of many thousands are ever hashed.
import type { Pdu } from "../matrix/pdu.js";
import { boundNames, JOIN_RULES, MEMBER, POWER_LEVELS, pointedAt } from "../rewrite/event-parts.js";
import { citersOf } from "../rewrite/taint.js";
import { trimUnsigned } from "../rewrite/unsigned.js";
import { citedIds, parseAnswer, roomUnreadable, type StateLists, tryReadPdu } from "../rooms/reader.js";
import { Pace } from "../util/pace.js";
import type { RoomView } from "./room-view.js";

type Item = Buffer | Pdu;

export const isParsed = (item: Item): item is Pdu => !Buffer.isBuffer(item);

/** State can point at a bridged message, or repeat an erased user's words, without naming anybody. */
function isSuspectAnyway(view: RoomView, bytes: Buffer, text: string): boolean {
  const { room, originals } = view.context;
  const isPlainMember = text.includes(`"type":"${MEMBER}"`) && (originals.isEmpty || !text.includes('"ban"'));
  const event = isPlainMember ? undefined : tryReadPdu(parseAnswer(bytes), room.version);
  return event !== undefined && (pointedAt(event).length > 0 || view.authorship.isGuardedCopy(event));
}

async function parseNaming(view: RoomView, events: readonly Buffer[]): Promise<Item[]> {
  const { names, source } = view.context;
  const pace = new Pace();
  const sifted: Item[] = [];
  for (const bytes of events) {
    if (pace.due) await pace.rest();
    const text = bytes.toString();
    const suspect = names.anyIn(text) || isSuspectAnyway(view, bytes, text);
    const item = suspect ? source.give(parseAnswer(bytes)) : trimUnsigned(bytes, text);
    if (item) sifted.push(item);
    else view.disclosures.count("withheld");
  }
  return sifted;
}

/** Whatever cites a user's own membership names them too. Other tainted events can be cited without that. */
function spreadsTaint({ context: { rules } }: RoomView, event: Pdu): boolean {
  const citedByOthers =
    event.type === MEMBER ? !rules.isHidden(event.stateKey ?? "") : [POWER_LEVELS, JOIN_RULES].includes(event.type);
  return citedByOthers && boundNames(event, rules.version).some(rules.isHidden);
}

/** Parses, in their places, the events that have one of `tainted` in their auth chain. */
async function parseCiting(view: RoomView, lists: readonly Item[][], tainted: Set<string>): Promise<void> {
  const pace = new Pace();
  const places: { list: Item[]; index: number; authEvents: readonly string[] }[] = [];
  for (const list of lists) {
    for (const [index, item] of list.entries()) {
      if (pace.due) await pace.rest();
      places.push({
        list,
        index,
        authEvents: isParsed(item) ? item.authEvents : citedIds(parseAnswer(item), "auth_events"),
      });
    }
  }
  const citers = citersOf(places);
  for (const id of tainted) {
    for (const { list, index } of citers.get(id) ?? []) {
      if (pace.due) await pace.rest();
      const item = list[index];
      const event = item && (isParsed(item) ? item : view.context.source.give(parseAnswer(item)));
      if (!event) throw roomUnreadable();
      list[index] = event;
      tainted.add(event.id);
    }
  }
}

/** The lists with every event parsed that names an erased user or may be tainted. */
export async function sift(view: RoomView, lists: StateLists<Buffer>): Promise<StateLists<Item>> {
  const state = await parseNaming(view, lists.state);
  const authChain = await parseNaming(view, lists.authChain);
  const sources = [...state.filter(isParsed), ...authChain.filter(isParsed)].filter((event) =>
    spreadsTaint(view, event),
  );
  if (sources.length > 0) await parseCiting(view, [state, authChain], new Set(sources.map(({ id }) => id)));
  return { state, authChain };
}
