import type { CountedFate } from "../audit/recorder.js";
import type { PinPolicy } from "../config/sections/general.js";
import { canonicalJson } from "../matrix/canonical-json.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import { type JsonObject, without } from "../matrix/json.js";
import { type Pdu, readPdu } from "../matrix/pdu.js";
import { redact } from "../matrix/redaction.js";
import { aclAllows } from "../matrix/server-acl.js";
import { boundNames, MEMBER, SERVER_ACL, userIdsIn } from "../rewrite/event-parts.js";
import { stateSlot } from "../rewrite/facts.js";
import { type Fate, hasStandIn, leavesGap } from "../rewrite/fate.js";
import { keepableValues } from "../rewrite/kept-state.js";
import { withAllowedUnsigned } from "../rewrite/unsigned.js";
import type { Stance } from "../rewrite/view-choice.js";
import { EventSource } from "../rooms/event-source.js";
import { pinPolicy } from "../rooms/pin-policy.js";
import { isAffected, type Room } from "../rooms/room.js";
import { Authorship } from "./authorship.js";
import type { ViewContext, ViewDeps } from "./context.js";
import { Disclosures } from "./disclosures.js";
import { Fates } from "./fates.js";
import { HiddenUsers } from "./hidden-users.js";
import { Recipes } from "./recipes.js";
import { mayBeRelayed } from "./relays.js";
import { StandIns } from "./stand-ins.js";
import { VisibilityReader } from "./visibility.js";

/** How an event takes its place in a server's timeline, if it can. */
export type Form = "real" | "stand_in" | "stranded" | "withheld";

const PINNED_ADVICE =
  "This room's history cannot be shared with servers that are new to it. Ask a room administrator to upgrade the room, then join the new one.";

/** After a 403 a server gives the whole join up. After a 404 it asks the next server that it knows of. */
const REFUSALS: Record<PinPolicy, MatrixError | undefined> = {
  refuse: new MatrixError(403, "M_FORBIDDEN", PINNED_ADVICE),
  defer: new MatrixError(404, "M_NOT_FOUND", "This server cannot help you into this room. Ask another that is in it."),
  redact: undefined,
};

function countedAs(fate: Fate): CountedFate {
  if (mayBeRelayed(fate)) return "relayed";
  return fate.keepsContent ? "bridged" : "hidden";
}

/** A room as one server may see it, for the length of one request. */
export class RoomView {
  readonly authorship: Authorship;
  readonly fates: Fates;
  readonly standIns: StandIns;
  readonly visibility: VisibilityReader;
  readonly disclosures: Disclosures;

  private constructor(
    readonly context: ViewContext,
    private readonly stance: Stance,
  ) {
    const recipes = new Recipes(context);
    this.authorship = new Authorship(context);
    this.fates = new Fates(context, recipes, this.authorship);
    this.standIns = new StandIns(context, this.fates, recipes, this.authorship, (caches, ids, reach) => {
      const source = new EventSource(context.room, context.maxReads);
      return new RoomView({ ...context, caches, source }, stance).standIns.mintWithin(ids, reach);
    });
    this.visibility = new VisibilityReader(context);
    this.disclosures = new Disclosures(context);
  }

  static async open(deps: ViewDeps, room: Room, server: string, stance: Stance): Promise<RoomView> {
    if (!room.versionKnown) {
      throw new MatrixError(403, "M_UNSUPPORTED_ROOM_VERSION", "This server cannot share this room's version");
    }
    const { store, serverName, maxReads } = deps;
    const admitted = isAffected(room) ? await store.admissions(room.id, server) : new Map();
    const hiddenUsers = new HiddenUsers(room, server, stance, admitted);
    const rules = {
      serverName,
      version: room.version,
      roomDetails: deps.settings.room_details,
      isHidden: hiddenUsers.isHidden,
    };
    const source = new EventSource(room, maxReads);
    const originals = await deps.upgrades.originalsOf(room);
    const cacheKey = `${room.erasures.id} ${originals.size} ${hiddenUsers.viewId} ${room.id} `;
    return new RoomView({ ...deps, room, hiddenUsers, rules, source, originals, cacheKey }, stance);
  }

  /** What the homeserver checks before it answers about a room. Lethe must check it before it answers by itself. */
  get hasAccess(): boolean {
    const { room, hiddenUsers } = this.context;
    if (this.context.hypothetical) return true;
    const acl = room.state.get(stateSlot(SERVER_ACL));
    return room.servers.has(hiddenUsers.server) && (!acl || aclAllows(acl.settings, hiddenUsers.server));
  }

  /** How a pinned room keeps this server out, if it does. One that is in the room is never cut off. */
  async refusal(cited: readonly string[] = []): Promise<MatrixError | undefined> {
    const { room, hiddenUsers, store, settings, serverName } = this.context;
    if (room.servers.has(hiddenUsers.server)) return undefined;
    // Until a fork is merged, Lethe's reading of the state can differ from the homeserver's.
    for (const id of cited.filter((each) => hiddenUsers.taint(each))) {
      if (leavesGap(await this.fates.standing(id))) return REFUSALS.defer;
    }
    if (!hiddenUsers.wouldExpose) return undefined;
    const pinning = [...hiddenUsers.pinned].map((userId) => ({ remote: serverOf(userId) !== serverName }));
    return REFUSALS[pinPolicy(settings, await store.policyOf(room.id), pinning)];
  }

  /** Throws, and records the refusal, if a pin keeps this server out. `cited` authorises its membership. */
  async checkEntry(cited: readonly string[] = []): Promise<void> {
    const refusal = await this.refusal(cited);
    if (!refusal) return;
    const { room, hiddenUsers, recorder, hypothetical } = this.context;
    if (!hypothetical) await recorder.refusal({ roomId: room.id, server: hiddenUsers.server });
    throw refusal;
  }

  /** Dendrite answers servers that are not in the room. Such a reading is a peek, and must not admit one past a pin. */
  async checkPeek(): Promise<void> {
    if (!this.context.hypothetical) await this.checkEntry();
  }

  /** Whether the answer may name this erased user. */
  readonly mayName = (userId: string): boolean =>
    this.context.hiddenUsers.isGuarded(userId) ||
    this.disclosures.disclosed.has(userId) ||
    serverOf(userId) === this.context.hiddenUsers.server;

  /** Records what the answer gives. Call it before the answer is sent. */
  commit(): Promise<void> {
    return this.disclosures.write(this.stance !== "outside");
  }

  async wasPresent(id: string): Promise<boolean> {
    const { source, room } = this.context;
    const event = source.peek(id) ?? room.facts.get(id) ?? (await source.get(id));
    return event !== undefined && this.visibility.wasPresent(event);
  }

  /** Whether the server can fetch every parent of the real event, without which it will not place it. */
  async canPlace(event: Pdu): Promise<boolean> {
    for (const prev of this.context.hiddenUsers.isEmpty ? [] : event.prevEvents) {
      if (leavesGap(await this.fates.standing(prev)) && !(await this.wasPresent(prev))) return false;
    }
    return true;
  }

  async formOf(event: Pdu): Promise<Form> {
    const fate = await this.fates.of(event.id);
    if (fate.kind === "untouched" || fate.kind === "redacted") return "real";
    if ((await this.visibility.wasPresent(event)) && (await this.canPlace(event))) return "real";
    if (hasStandIn(fate)) return "stand_in";
    return fate.kind === "stranded" ? "stranded" : "withheld";
  }

  /**
   * An event under its own ID: whole if the server was there or nothing in it is erased, and otherwise redacted. It must
   * not be hidden, unless the server was there. Its `fate`, where that is known, spares a search.
   */
  async real(event: Pdu, fate?: Fate): Promise<JsonObject> {
    const { rules } = this.context;
    const visible = await this.visible(event);
    const hidden = fate?.kind === "untouched" ? [] : userIdsIn(visible).filter(rules.isHidden);
    const erased = fate?.sensitive || hidden.length > 0 || this.authorship.isGuardedCopy(visible);
    if (!erased && !(await this.authorship.guards(visible))) return withAllowedUnsigned(visible.json);
    const redacted = redact(visible.json, rules.version);
    // Whether the server was there can cost a reading of the state, and matters only if there is something to lose.
    if (hidden.length === 0 && canonicalJson(redacted) === canonicalJson(without(visible.json, ["unsigned"])))
      return redacted;
    if (!(await this.visibility.wasPresent(visible))) {
      this.disclosures.count("redacted");
      return redacted;
    }
    const bound = serverOf(event.sender) === this.context.hiddenUsers.server ? [] : boundNames(visible, rules.version);
    for (const userId of hidden) this.disclosures.disclose(userId, bound.includes(userId) ? "live_event" : undefined);
    return withAllowedUnsigned(visible.json);
  }

  /** A hidden event that the server needs in order to authorise one that was sent to it. */
  exposed(event: Pdu): JsonObject {
    const { rules } = this.context;
    for (const userId of boundNames(event, rules.version).filter(rules.isHidden)) {
      this.disclosures.disclose(userId, "auth_chain");
    }
    this.disclosures.count("redacted");
    return redact(event.json, rules.version);
  }

  /** Whether this membership event is behind a later one about the same user that was sent to the server. */
  async isBehindLiveEvent(event: Pdu): Promise<boolean> {
    const current = event.type === MEMBER ? this.context.room.state.get(stateSlot(MEMBER, event.stateKey)) : undefined;
    if (!current || !this.context.room.facts.has(event.id) || current.depth <= event.depth) return false;
    return serverOf(current.sender) !== this.context.hiddenUsers.server && this.visibility.wasPresent(current);
  }

  /** Nothing if no valid stand-in can be made, which leaves the event withheld. */
  async standIn(event: Pdu): Promise<JsonObject | undefined> {
    const fate = await this.fates.of(event.id);
    // Any other stand-in holds only what is in its redacted form or in the room's state.
    const hasContent = fate.keepsContent || mayBeRelayed(fate) || keepableValues(event);
    const visible = hasContent ? await this.visible(event) : event;
    const bare = (await this.authorship.guards(visible)) && !(await this.visibility.wasPresent(visible));
    const standIn = await this.standIns.render(visible, bare);
    this.disclosures.count(standIn === undefined ? "withheld" : countedAs(fate));
    return standIn;
  }

  /** What Lethe read under the homeserver's name has not been through the caller's history visibility. */
  async visible(event: Pdu): Promise<Pdu> {
    const { source, rules } = this.context;
    if (source.isGiven(event.id)) return source.peek(event.id) ?? event;
    if (await this.visibility.maySee(event)) return event;
    return readPdu(redact(event.json, rules.version), rules.version);
  }
}
