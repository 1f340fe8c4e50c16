// A room for the stub homeserver that applies the auth rules, soft failure and state resolution, as a homeserver does.
// The rules are Lethe's own, so only a real homeserver can show them wrong.
import { randomBytes } from "node:crypto";
import { authKeysOf } from "../../src/matrix/auth-selection.ts";
import { canonicalJson } from "../../src/matrix/canonical-json.ts";
import { eventIdOf } from "../../src/matrix/hashes.ts";
import { roomVersion } from "../../src/matrix/room-versions.ts";
import { hashAndSignEvent } from "../../src/matrix/signing.ts";
import { GeneratedRoom, server, serverOf, slot } from "./generated-room.js";
import { authChain, passes, resolveState, stateOf } from "./state-resolution.js";

const ADMINS_ONLY = ["m.room.power_levels", "m.room.history_visibility", "m.room.encryption"];

export class RuledRoom {
  events = new Map();
  heads = [];
  rejected = [];
  clock = Date.now() - 86_400_000;
  history = GeneratedRoom.prototype.history;

  /** Starts as a room of Synapse's does. `users` are further entries of the first power levels. */
  constructor(version, founder, { joinRule = "public", users = {} } = {}) {
    this.version = roomVersion(String(version));
    const opaque = randomBytes(9).toString("hex");
    if (!this.version.roomIdIsCreateHash) this.id = `!${opaque}:${serverOf(founder)}`;
    this.set(founder, "m.room.create", { room_version: this.version.id, creator: founder, opaque });
    this.id ??= `!${this.create.id.slice(1)}`;
    this.member(founder, "join");
    this.set(founder, "m.room.power_levels", {
      users: { ...(!this.version.privilegedCreators && { [founder]: 100 }), ...users },
      events: Object.fromEntries(ADMINS_ONLY.map((type) => [type, 100])),
      invite: joinRule === "public" ? 50 : 0,
    });
    this.set(founder, "m.room.join_rules", { join_rule: joinRule });
    this.set(founder, "m.room.history_visibility", { history_visibility: "shared" });
  }

  get(type, stateKey) {
    return this.stateAfter().get(slot(type, stateKey));
  }

  say(sender, body, options) {
    return this.add({ sender, type: "m.room.message", content: { msgtype: "m.text", body }, ...options });
  }

  set(sender, type, content, options) {
    return this.add({ sender, type, content, stateKey: "", ...options });
  }

  member(user, membership, { sender = user, content, ...options } = {}) {
    return this.add({ sender, type: "m.room.member", stateKey: user, content: { membership, ...content }, ...options });
  }

  setPower(sender, user, level) {
    const { content } = this.get("m.room.power_levels");
    return this.set(sender, "m.room.power_levels", { ...content, users: { ...content.users, [user]: level } });
  }

  /** Nothing if the rules forbid it. `prevs` are events. */
  add({ prevs = this.heads, ...draft }) {
    if (this.events.size > 1 && !passes(this, draft, this.stateAfter(prevs))) return undefined;
    const { name, fastKey } = server(serverOf(draft.sender));
    return this.receive(hashAndSignEvent(this.template({ ...draft, prevs }), this.version, name, fastKey));
  }

  template({ prevs = this.heads, ...draft }) {
    const { sender, type, content, stateKey } = draft;
    const state = this.stateAfter(prevs);
    const cite = ({ id }) => (this.version.hashedEventIds ? id : [id, {}]);
    const auth = authKeysOf(draft, this.version).flatMap((key) => state.get(slot(...key)) ?? []);
    return {
      ...(this.id && { room_id: this.id }),
      ...(stateKey !== undefined && { state_key: stateKey }),
      ...(!this.version.hashedEventIds && { event_id: `$${randomBytes(9).toString("hex")}:${serverOf(sender)}` }),
      ...{ sender, type, content, origin_server_ts: this.clock++ },
      depth: Math.max(0, ...prevs.map(({ depth }) => depth)) + 1,
      prev_events: prevs.map(cite),
      auth_events: auth.map(cite),
    };
  }

  receive(json) {
    const cited = (list) => list.map((citation) => this.events.get([citation].flat()[0]));
    const { type, sender, state_key: stateKey, depth, origin_server_ts: timestamp, content } = json;
    const [prevs, auth] = [cited(json.prev_events), cited(json.auth_events)];
    const id = eventIdOf(json, this.version);
    const event = { id, text: canonicalJson(json), type, sender, stateKey, content, depth, timestamp, prevs, auth };
    event.setting = content.membership;
    event.before = this.stateAfter(prevs);
    this.create ??= event;
    const allowedBy = (state) => this.events.size < 2 || passes(this, event, state);
    if (!allowedBy(stateOf(auth)) || !allowedBy(event.before)) return void this.rejected.push(event);
    event.after = stateKey === undefined ? event.before : new Map(event.before).set(slot(type, stateKey), event);
    event.softFailed = !allowedBy(this.stateAfter());
    this.events.set(id, event);
    const covered = (each) => [each, ...(each.softFailed ? each.prevs.flatMap(covered) : [])];
    if (!event.softFailed) this.heads = [...this.heads.filter((head) => !prevs.flatMap(covered).includes(head)), event];
    return event;
  }

  stateAfter(events = this.heads) {
    const key = events.map(({ id }) => id).join();
    if (this.resolved?.key !== key) {
      const states = events.map(({ after }) => after);
      this.resolved = { key, state: states.length === 0 ? new Map() : resolveState(this, states) };
    }
    return this.resolved.state;
  }

  stateBefore(event) {
    return [...event.before.values()];
  }

  authChain(events) {
    return [...authChain(events)];
  }
}
