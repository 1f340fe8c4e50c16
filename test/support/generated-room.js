// Rooms of any shape and size, for property tests and benchmarks. Auth rules are the builder's business, and where
// branches disagree on state the deeper event wins.
import { randomBytes } from "node:crypto";
import { canonicalJson } from "../../src/matrix/canonical-json.ts";
import { contentHash, eventIdOf, referenceHash } from "../../src/matrix/hashes.ts";
import { roomVersion } from "../../src/matrix/room-versions.ts";
import { hashAndSignEvent, signingKeyFromSeed } from "../../src/matrix/signing.ts";
import { signingKey } from "./signer.js";

export const serverOf = (id) => id.slice(id.indexOf(":") + 1);
export const slot = (type, stateKey = "") => `${type}|${stateKey}`;

const servers = new Map();

/** `{ name, key }` as signer.js takes it, with `fastKey` for node:crypto. The same name gives the same server. */
export function server(name) {
  if (!servers.has(name)) {
    const key = signingKey();
    servers.set(name, { name, key, fastKey: signingKeyFromSeed(key.id, key.seed) });
  }
  return servers.get(name);
}

/** States are chains of changes, so that adding one event never copies a state of many thousands. */
function flatten(change) {
  const state = new Map();
  for (let link = change; link; link = link.before) if (!state.has(link.slot)) state.set(link.slot, link.event);
  return state;
}

export class GeneratedRoom {
  /** By ID: `{ id, text, type, sender, stateKey, depth, timestamp, prevs, auth, setting }`. */
  events = new Map();
  heads = [];
  /** The next event's `origin_server_ts`. Set it to `Date.now()` for events after an erasure. */
  clock = Date.now() - 86_400_000;
  #latest = { change: undefined, state: new Map() };

  /** `signed: false` gives events a signature of the right size and no worth, at a third of the cost. */
  constructor(version, founder, options = {}) {
    const {
      joinRule = "public",
      visibility = "shared",
      signed = true,
      opaque = randomBytes(9).toString("hex"),
    } = options;
    this.version = roomVersion(String(version));
    this.signed = signed;
    if (!this.version.roomIdIsCreateHash) this.id = `!${opaque}:${serverOf(founder)}`;
    const create = this.set(founder, "m.room.create", { room_version: this.version.id, creator: founder, opaque });
    this.id ??= `!${create.id.slice(1)}`;
    this.member(founder, "join");
    this.set(founder, "m.room.power_levels", { users: { [founder]: 100 }, state_default: 0 });
    this.set(founder, "m.room.join_rules", { join_rule: joinRule });
    this.set(founder, "m.room.history_visibility", { history_visibility: visibility });
  }

  say(sender, body, { content, ...options } = {}) {
    return this.add({ sender, type: "m.room.message", content: { msgtype: "m.text", body, ...content }, ...options });
  }

  set(sender, type, content, options) {
    return this.add({ sender, type, content, stateKey: "", ...options });
  }

  member(user, membership, { sender = user, content, ...options } = {}) {
    return this.add({ sender, type: "m.room.member", stateKey: user, content: { membership, ...content }, ...options });
  }

  /** `prevs` and `auth` are events; `extra` are further top-level keys. */
  add(draft) {
    return this.receive(this.complete(this.template(draft)));
  }

  template({ sender, type, content, stateKey, prevs = this.heads, auth, extra }) {
    const state = this.stateAfter(prevs);
    const slots = [slot("m.room.power_levels"), slot("m.room.member", sender)];
    if (!this.version.roomIdIsCreateHash) slots.push(slot("m.room.create"));
    if (type === "m.room.member") slots.push(slot(type, stateKey));
    if (["join", "invite", "knock"].includes(content.membership)) slots.push(slot("m.room.join_rules"));
    const cite = ({ id, text }) =>
      this.version.hashedEventIds ? id : [id, { sha256: referenceHash(JSON.parse(text), this.version) }];
    return {
      ...(this.id && { room_id: this.id }),
      ...(stateKey !== undefined && { state_key: stateKey }),
      ...(!this.version.hashedEventIds && { event_id: `$${randomBytes(9).toString("hex")}:${serverOf(sender)}` }),
      sender,
      type,
      content,
      depth: Math.max(0, ...prevs.map(({ depth }) => depth)) + 1,
      origin_server_ts: this.clock++,
      prev_events: prevs.map(cite),
      auth_events: (auth ?? [...new Set(slots)].flatMap((key) => state.get(key) ?? [])).map(cite),
      ...extra,
    };
  }

  complete(template) {
    const { name, fastKey } = server(serverOf(template.sender));
    if (this.signed) return hashAndSignEvent(template, this.version, name, fastKey);
    const signatures = { [name]: { [fastKey.id]: "A".repeat(86) } };
    return { ...template, hashes: { sha256: contentHash(template) }, signatures };
  }

  /** `parents` places an event somewhere other than where it says, as state resolution can. */
  receive(json, parents) {
    const id = eventIdOf(json, this.version);
    const cited = (list) => list.map((citation) => this.events.get([citation].flat()[0]));
    const prevs = parents ?? cited(json.prev_events);
    const { type, sender, state_key: stateKey, depth, origin_server_ts: timestamp, content } = json;
    const text = canonicalJson({ ...json, unsigned: { age: 1, ...json.unsigned } });
    const setting = content.membership ?? content.history_visibility ?? content.join_rule;
    const event = { id, text, type, sender, stateKey, depth, timestamp, prevs, auth: cited(json.auth_events), setting };
    event.before = this.#merge(prevs);
    event.after = stateKey === undefined ? event.before : { slot: slot(type, stateKey), event, before: event.before };
    this.events.set(id, event);
    this.heads = [...this.heads.filter((head) => !prevs.includes(head)), event];
    return event;
  }

  /** By slot. Valid until the next call. */
  stateAfter(events = this.heads) {
    const change = this.#merge(events);
    const latest = this.#latest;
    if (change && change.before === latest.change) latest.state.set(change.slot, change.event);
    else if (change !== latest.change) latest.state = flatten(change);
    latest.change = change;
    return latest.state;
  }

  stateBefore(event) {
    return [...flatten(event.before).values()];
  }

  authChain(events) {
    const chain = new Set(events.flatMap((event) => event.auth));
    for (const event of chain) for (const cited of event.auth) chain.add(cited);
    return [...chain];
  }

  /** Whether a server has a member with one of these memberships in a state. */
  static has(state, name, ...memberships) {
    for (const { type, stateKey, setting } of state) {
      if (type === "m.room.member" && memberships.includes(setting) && serverOf(stateKey) === name) return true;
    }
    return false;
  }

  /** As a homeserver backfills: deepest first, from these events on. */
  history(ids, limit) {
    const queue = ids.flatMap((id) => this.events.get(id) ?? []);
    const found = new Set();
    while (queue.length > 0 && found.size < limit) {
      const event = queue.sort((a, b) => a.depth - b.depth).pop();
      if (!found.has(event)) queue.push(...event.prevs);
      found.add(event);
    }
    return [...found];
  }

  #merge(events) {
    const changes = [...new Set(events.map((event) => event.after))];
    if (changes.length <= 1) return changes[0];
    const all = changes
      .flatMap((change) => [...flatten(change).values()])
      .sort((a, b) => a.depth - b.depth || (a.id < b.id ? -1 : 1));
    return all.reduce((before, event) => ({ slot: slot(event.type, event.stateKey), event, before }), undefined);
  }
}
