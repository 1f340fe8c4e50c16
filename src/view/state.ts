import { canonicalJson } from "../matrix/canonical-json.js";
import type { JsonObject } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { mayAuthorise } from "../rewrite/event-parts.js";
import { leavesGap } from "../rewrite/fate.js";
import { taintedBy } from "../rewrite/taint.js";
import { parseAnswer, type StateLists, tryReadPdu } from "../rooms/reader.js";
import { restatedAmong } from "./restated.js";
import type { RoomView } from "./room-view.js";
import { isParsed, sift } from "./sift.js";
import { factsAt } from "./visibility.js";

interface StatePlan {
  /** Hidden events that the server was not there for. */
  readonly replaced: Set<string>;
  /** Those of them that authorise an event that it was there for. */
  readonly exposed: Set<string>;
  /** Hidden events that it was there for, and whose stand-ins it needs too, to authorise those of later ones. */
  readonly doubled: Set<string>;
}

async function doubledBehind(view: RoomView, replaced: ReadonlySet<string>): Promise<Set<string>> {
  const doubled = new Set<string>();
  const pending = [...replaced];
  for (let id = pending.pop(); id !== undefined; id = pending.pop()) {
    if ((await view.standIns.idOf(id)) === undefined) continue;
    const event = view.context.room.facts.get(id) ?? (await view.context.source.get(id));
    for (const cited of event?.authEvents ?? []) {
      if (replaced.has(cited) || doubled.has(cited) || (await view.fates.standing(cited)) !== "moved") continue;
      doubled.add(cited);
      pending.push(cited);
    }
  }
  return doubled;
}

/** `authorising` is an event whose auth chain the lists are. */
async function plan(view: RoomView, suspects: Iterable<string>, authorising?: string): Promise<StatePlan> {
  const { source, room } = view.context;
  const replaced = new Set<string>();
  const live = authorising !== undefined && (await view.wasPresent(authorising)) ? [authorising] : [];
  for (const id of new Set(suspects)) {
    if ((await view.fates.standing(id)) === "plain") continue;
    if (await view.wasPresent(id)) live.push(id);
    else replaced.add(id);
  }
  const exposed = new Set<string>();
  for (let id = live.pop(); id !== undefined; id = live.pop()) {
    const event = await source.get(id);
    for (const cited of event?.authEvents ?? []) {
      if (!replaced.has(cited) || exposed.has(cited) || !leavesGap(await view.fates.standing(cited))) continue;
      const hidden = await source.get(cited);
      if (!event || !hidden || !mayAuthorise(hidden, event, room.version)) continue;
      exposed.add(cited);
      live.push(cited);
    }
  }
  await view.standIns.mint([...replaced]);
  return { replaced, exposed, doubled: await doubledBehind(view, replaced) };
}

/** Whether no event of any state has a stand-in in its place. */
export function keepsStateIds({ context: { hiddenUsers, room, originals } }: RoomView): boolean {
  return hiddenUsers.isEmpty && !room.mentionsErased && originals.isEmpty;
}

/** State IDs, in step with `rewriteState`. */
export async function rewriteStateIds(
  view: RoomView,
  eventId: string,
  ids: StateLists<string>,
): Promise<StateLists<string>> {
  const facts = await factsAt(view.context, eventId, [...ids.state, ...ids.authChain]);
  const suspects = taintedBy(facts, (fact) => fact.names.some(view.context.rules.isHidden));
  const { replaced, exposed, doubled } = await plan(view, suspects);
  for (const id of await restatedAmong(view, ids.state)) replaced.add(id);
  const standIns = new Map<string, string | undefined>();
  for (const id of [...replaced, ...doubled]) standIns.set(id, await view.standIns.idOf(id));
  const map = (list: string[]) => [
    ...new Set(list.flatMap((id) => (replaced.has(id) ? (standIns.get(id) ?? []) : id))),
  ];
  const twins = [...doubled].flatMap((id) => standIns.get(id) ?? []);
  return { state: map(ids.state), authChain: [...map(ids.authChain), ...exposed, ...twins] };
}

/** A homeserver that has fetched state from a stranger holds stand-ins beside the real events, and lists both. */
async function isListedAlready(view: RoomView, id: string, items: readonly (Buffer | Pdu)[]): Promise<boolean> {
  const { room } = view.context;
  const standInId = await view.standIns.idOf(id);
  const held = standInId === undefined || standInId === id ? undefined : room.facts.get(standInId);
  if (!held) return false;
  const candidates = items.filter((item): item is Buffer => !isParsed(item) && item.includes(`${held.timestamp}`));
  return candidates.some((bytes) => tryReadPdu(parseAnswer(bytes), room.version)?.id === standInId);
}

/** A state and its auth chain, each event as JSON bytes. `authorising` is the event that an auth chain alone is for. */
export async function rewriteState(
  view: RoomView,
  lists: StateLists<Buffer>,
  authorising?: string,
): Promise<StateLists<Buffer>> {
  const { state, authChain } = await sift(view, lists);
  const suspects = [...state.filter(isParsed), ...authChain.filter(isParsed)];
  const { replaced, exposed, doubled } = await plan(
    view,
    suspects.map((event) => event.id),
    authorising,
  );
  const parsedIds = state.filter(isParsed).map((event) => event.id);
  for (const id of await restatedAmong(view, parsedIds)) replaced.add(id);
  const encode = (pdu: JsonObject) => Buffer.from(canonicalJson(pdu));
  const render = async (items: (Buffer | Pdu)[]) => {
    const rendered: Buffer[] = [];
    for (const item of items) {
      if (!isParsed(item)) {
        rendered.push(item);
      } else if (authorising === undefined || !exposed.has(item.id)) {
        if (replaced.has(item.id) && (await isListedAlready(view, item.id, items))) continue;
        const pdu = replaced.has(item.id) ? await view.standIn(item) : await view.real(item);
        if (pdu) rendered.push(encode(pdu));
      }
    }
    return rendered;
  };
  const result = { state: await render(state), authChain: await render(authChain) };
  for (const event of suspects) {
    if (exposed.delete(event.id)) result.authChain.push(encode(view.exposed(event)));
    const twin = doubled.delete(event.id) ? await view.standIn(event) : undefined;
    if (twin) result.authChain.push(encode(twin));
  }
  return result;
}
