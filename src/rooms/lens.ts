import { canonicalJson } from "../matrix/canonical-json.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import { type JsonObject, without } from "../matrix/json.js";
import { type Pdu, readPdu } from "../matrix/pdu.js";
import { redact } from "../matrix/redaction.js";
import { aclAllows } from "../matrix/server-acl.js";
import { boundNames, MEMBER, SERVER_ACL, settingKeys, userIdsIn } from "../rewrite/event-parts.js";
import { stateSlot } from "../rewrite/facts.js";
import { type Fate, hasStandIn, leavesGap } from "../rewrite/fate.js";
import { pillLabels, quotesUser } from "../rewrite/scrub.js";
import { withAllowedUnsigned } from "../rewrite/unsigned.js";
import { EventSource } from "./event-source.js";
import { Fates } from "./fates.js";
import { Ledger } from "./ledger.js";
import type { Names } from "./names.js";
import { Recipes } from "./recipes.js";
import type { Room } from "./room.js";
import type { Rooms } from "./rooms.js";
import type { Scope } from "./scope.js";
import { Sights } from "./sight.js";
import { StandIns } from "./stand-ins.js";
import { type Stance, Viewpoint } from "./viewpoint.js";

/** How an event takes its place in a server's timeline, if it can. */
export type Form = "real" | "stand_in" | "stranded" | "withheld";

export interface LensOptions {
  readonly server: string;
  readonly stance: Stance;
  readonly names: Names;
  /** How many events the request may make Lethe read. */
  readonly maxReads: number;
}

/** A room as one server may see it, for the length of one request. */
export class Lens {
  readonly fates: Fates;
  readonly standIns: StandIns;
  readonly sights: Sights;
  readonly ledger: Ledger;

  private constructor(
    readonly scope: Scope,
    private readonly rooms: Rooms,
    private readonly stance: Stance,
  ) {
    const recipes = new Recipes(scope);
    this.fates = new Fates(scope, recipes);
    this.standIns = new StandIns(scope, this.fates, recipes);
    this.sights = new Sights(scope);
    this.ledger = new Ledger(scope, rooms.options.recorder);
  }

  static async open(rooms: Rooms, room: Room, { server, stance, names, maxReads }: LensOptions): Promise<Lens> {
    if (!room.versionKnown) {
      throw new MatrixError(403, "M_UNSUPPORTED_ROOM_VERSION", "This server cannot share this room's version");
    }
    const { store, key, serverName } = rooms.options;
    const admitted = room.subjects.size > 0 ? await store.admissions(room.id, server) : new Map();
    const viewpoint = new Viewpoint(room, server, stance, admitted, names);
    const rules = { serverName, version: room.version, isHidden: viewpoint.isHidden };
    const source = new EventSource(room, maxReads);
    const cacheKey = `${room.generation} ${viewpoint.viewId} ${room.id} `;
    return new Lens(
      { room, viewpoint, rules, source, names, store, key, caches: rooms.caches, cacheKey },
      rooms,
      stance,
    );
  }

  /** What the homeserver checks before it answers about a room. Lethe must check it before it answers by itself. */
  get hasAccess(): boolean {
    const { room, viewpoint } = this.scope;
    const acl = room.state.get(stateSlot(SERVER_ACL));
    return room.servers.has(viewpoint.server) && (!acl || aclAllows(acl.settings, viewpoint.server));
  }

  /** Whether a pinned room keeps this server out. One that is in the room is never cut off. */
  async refusesEntry(): Promise<boolean> {
    const { room, viewpoint, store } = this.scope;
    if (!viewpoint.wouldExpose || room.servers.has(viewpoint.server)) return false;
    return ((await store.policyOf(room.id)) ?? this.rooms.options.pinnedRooms) === "refuse";
  }

  /** Whether the answer may name this erased user. */
  readonly mayName = (userId: string): boolean =>
    this.scope.viewpoint.isGuarded(userId) ||
    this.ledger.disclosed.has(userId) ||
    serverOf(userId) === this.scope.viewpoint.server;

  /** Records what the answer gives. Call it before the answer is sent. */
  commit(): Promise<void> {
    return this.ledger.write(this.stance !== "outside");
  }

  async wasPresent(id: string): Promise<boolean> {
    const { source, room } = this.scope;
    const event = source.peek(id) ?? room.facts.get(id) ?? (await source.get(id));
    return event !== undefined && this.sights.wasPresent(event);
  }

  /** Whether the server can fetch every parent of the real event, without which it will not place it. */
  async canPlace(event: Pdu): Promise<boolean> {
    for (const prev of this.scope.viewpoint.view.size > 0 ? event.prevEvents : []) {
      if (leavesGap(await this.fates.standing(prev)) && !(await this.wasPresent(prev))) return false;
    }
    return true;
  }

  async formOf(event: Pdu): Promise<Form> {
    const fate = await this.fates.of(event.id);
    if (fate.kind === "untouched" || fate.kind === "redacted") return "real";
    if ((await this.sights.wasPresent(event)) && (await this.canPlace(event))) return "real";
    if (hasStandIn(fate)) return "stand_in";
    return fate.kind === "stranded" ? "stranded" : "withheld";
  }

  /**
   * An event under its own ID: whole if the server was there or nothing in it is erased, and otherwise redacted. It must
   * not be hidden, unless the server was there. Its `fate`, where that is known, spares a search.
   */
  async real(event: Pdu, fate?: Fate): Promise<JsonObject> {
    const { rules } = this.scope;
    const visible = await this.visible(event);
    const hidden = fate?.kind === "untouched" ? [] : userIdsIn(visible).filter(rules.isHidden);
    if (!fate?.sensitive && hidden.length === 0 && !this.guards(visible)) return withAllowedUnsigned(visible.json);
    const redacted = redact(visible.json, rules.version);
    // Whether the server was there can cost a reading of the state, and matters only if there is something to lose.
    if (hidden.length === 0 && canonicalJson(redacted) === canonicalJson(without(visible.json, ["unsigned"])))
      return redacted;
    if (!(await this.sights.wasPresent(visible))) {
      this.ledger.count("redacted");
      return redacted;
    }
    const bound = serverOf(event.sender) === this.scope.viewpoint.server ? [] : boundNames(visible, rules.version);
    for (const userId of hidden) this.ledger.disclose(userId, bound.includes(userId) ? "live_event" : undefined);
    return withAllowedUnsigned(visible.json);
  }

  /** A hidden event that the server needs in order to authorise one that was sent to it. */
  exposed(event: Pdu): JsonObject {
    const { rules } = this.scope;
    for (const userId of boundNames(event, rules.version).filter(rules.isHidden)) {
      this.ledger.disclose(userId, "auth_chain");
    }
    this.ledger.count("redacted");
    return redact(event.json, rules.version);
  }

  /** Whether this membership event is behind a later one about the same user that was sent to the server. */
  async isBehindLiveEvent(event: Pdu): Promise<boolean> {
    const current = event.type === MEMBER ? this.scope.room.state.get(stateSlot(MEMBER, event.stateKey)) : undefined;
    if (!current || !this.scope.room.facts.has(event.id) || current.depth <= event.depth) return false;
    return serverOf(current.sender) !== this.scope.viewpoint.server && this.sights.wasPresent(current);
  }

  /** Nothing if no valid stand-in can be made, which leaves the event withheld. */
  async standIn(event: Pdu): Promise<JsonObject | undefined> {
    const fate = await this.fates.of(event.id);
    // A hidden event's stand-in holds only what is in its redacted form or in the room's state.
    const visible = fate.kind === "hidden" ? event : await this.visible(event);
    const bare = this.guards(visible) && !(await this.sights.wasPresent(visible));
    const standIn = await this.standIns.render(visible, bare);
    this.ledger.count(standIn === undefined ? "withheld" : fate.kind === "hidden" ? "hidden" : "bridged");
    return standIn;
  }

  /** What Lethe read under the homeserver's name has not been through the caller's history visibility. */
  private async visible(event: Pdu): Promise<Pdu> {
    const { source, rules } = this.scope;
    if (source.isGiven(event.id)) return source.peek(event.id) ?? event;
    if (await this.sights.maySee(event)) return event;
    return readPdu(redact(event.json, rules.version), rules.version);
  }

  /** Whether the event holds the words or the profile of an erased user whose ID the server may have. */
  private guards(event: Pdu): boolean {
    const { viewpoint, room } = this.scope;
    if (room.subjects.size === viewpoint.view.size || settingKeys(event)) return false;
    return (
      (event.stateKey === undefined ? [event.sender] : boundNames(event, room.version)).some(
        (userId) => viewpoint.isGuarded(userId) && (userId === event.sender || event.stateKey?.includes(userId)),
      ) ||
      quotesUser(event.content, viewpoint.isGuarded) ||
      pillLabels(event.content, (userId) => viewpoint.pinned.has(userId)).size > 0
    );
  }
}
