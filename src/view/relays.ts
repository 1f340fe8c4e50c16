import { hasValidContentHash } from "../matrix/hashes.js";
import { serverOf } from "../matrix/ids.js";
import { type Json, objectAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { PowerLevels } from "../matrix/power-levels.js";
import { verifyEventSignature } from "../matrix/signing.js";
import { CREATE, MEMBER, POWER_LEVELS } from "../rewrite/event-parts.js";
import { type Fact, stateSlot } from "../rewrite/facts.js";
import { type Fate, isTheirs } from "../rewrite/fate.js";
import { isRelayable, MESSAGE } from "../rewrite/relay.js";
import { citationOf, citationsIn } from "../rewrite/stand-in.js";
import type { ViewContext } from "./context.js";
import type { Fates } from "./fates.js";
import type { Recipes } from "./recipes.js";

const SIGNATURES_TRIED = 4;

/** A hidden user whose pseudonym can speak for a relayed event. */
export interface Voice {
  readonly join: Fact;
  /** The user was in the room then. Otherwise the relay follows their join, where it is valid, at the real event's depth. */
  readonly inPlace: boolean;
  /** The create event and the power levels that let them speak, with how each is cited. */
  readonly authority: readonly (readonly [id: string, citation: Json])[];
}

export const mayBeRelayed = ({ kind }: Fate) => kind === "stranded" || kind === "withheld";

/** Finds out whether an event can be relayed, and under which pseudonym. */
export class Relays {
  private readonly voices = new Map<string, Voice | undefined>();

  constructor(
    private readonly context: ViewContext,
    private readonly fates: Fates,
    private readonly recipes: Recipes,
  ) {}

  get enabled(): boolean {
    return this.context.settings.stranded_messages === "relay";
  }

  /** Nothing if the event is not to be relayed. */
  async voiceFor(id: string): Promise<Voice | undefined> {
    const fate = await this.fates.of(id);
    if (!this.enabled || !mayBeRelayed(fate)) return undefined;
    if (!this.voices.has(id)) this.voices.set(id, await this.findVoice(id, fate));
    return this.voices.get(id);
  }

  /** The events whose stand-ins a relay in this voice cites. */
  async needs({ join, authority }: Voice): Promise<string[]> {
    const moved = [join.id];
    for (const [id] of authority) if ((await this.fates.standing(id)) === "moved") moved.push(id);
    return moved;
  }

  /** Once those have been minted. Nothing if one could not be. */
  async citationsFor(voice: Voice): Promise<{ join: Json; authEvents: Json[] } | undefined> {
    const standIns = new Map<string, Json>();
    for (const id of await this.needs(voice)) {
      const recipe = this.recipes.peek(id);
      if (!recipe) return undefined;
      standIns.set(id, citationOf(recipe));
    }
    const join = standIns.get(voice.join.id) ?? null;
    return { join, authEvents: [...voice.authority.map(([id, citation]) => standIns.get(id) ?? citation), join] };
  }

  private async findVoice(id: string, fate: Fate): Promise<Voice | undefined> {
    const { source, rules } = this.context;
    const event = await source.whole(id);
    if (!event || !isRelayable(event) || isTheirs(event, rules)) return undefined;
    for (const { join, inPlace } of this.joinsAround(event, fate)) {
      if ((await this.fates.standing(join.id)) === "withheld") continue;
      const authority = await this.authorityAt(inPlace ? event : await source.get(join.id), join.sender);
      if (authority) return (await this.isAuthentic(event)) ? { join, inPlace, authority } : undefined;
    }
    return undefined;
  }

  /** Best first. Later stand-ins cite a withheld event's relay, so it cannot rest on a later join. */
  private joinsAround({ depth }: Pdu, fate: Fate): Pick<Voice, "join" | "inPlace">[] {
    const { room, rules } = this.context;
    const histories = [...room.subjects.keys()]
      .filter(rules.isHidden)
      .sort()
      .map((userId) => this.membershipsOf(userId));
    const isJoin = (fact: Fact | undefined): fact is Fact => fact?.membership === "join";
    const standing = histories.map((history) => history.find((fact) => fact.depth < depth)).filter(isJoin);
    const earlier = histories.flatMap((history) => history.find((fact) => isJoin(fact) && fact.depth < depth) ?? []);
    const later = fate.kind === "stranded" ? histories.flatMap((history) => history.findLast(isJoin) ?? []) : [];
    return [
      ...standing.map((join) => ({ join, inPlace: true })),
      ...[...earlier, ...later].map((join) => ({ join, inPlace: false })),
    ];
  }

  /** Newest first: each membership cites the one before. */
  private membershipsOf(userId: string): Fact[] {
    const { state, facts } = this.context.room;
    const history = new Set<Fact>();
    for (let fact = state.get(stateSlot(MEMBER, userId)); fact && !history.has(fact); ) {
      history.add(fact);
      fact = fact.authEvents
        .map((id) => facts.get(id))
        .find((cited) => cited?.type === MEMBER && cited.stateKey === userId);
    }
    return [...history];
  }

  /** What authorises `event`, if that lets the user send a message too. */
  private async authorityAt(event: Pdu | undefined, userId: string): Promise<Voice["authority"] | undefined> {
    if (!event) return undefined;
    const { room, source } = this.context;
    const authority: [string, Json][] = [];
    let levels: Pdu["content"] | undefined;
    for (const [id, citation] of citationsIn(event, "auth_events")) {
      const cited = room.facts.get(id) ?? (await source.get(id));
      if (cited?.type !== CREATE && cited?.type !== POWER_LEVELS) continue;
      if ((await this.fates.standing(id)) === "withheld") return undefined;
      if (cited.type === POWER_LEVELS) levels = "content" in cited ? cited.content : cited.settings;
      authority.push([id, citation]);
    }
    const power = new PowerLevels(room.version, { sender: "", content: {} }, levels);
    return power.maySend(userId, MESSAGE, "message") ? authority : undefined;
  }

  /** This server vouches for what it relays, so it must be sure who said it. */
  private async isAuthentic({ json, sender, timestamp }: Pdu): Promise<boolean> {
    const { keys, room } = this.context;
    const server = serverOf(sender);
    const keyIds = hasValidContentHash(json) ? Object.keys(objectAt(objectAt(json, "signatures"), server) ?? {}) : [];
    for (const keyId of keyIds.slice(0, SIGNATURES_TRIED)) {
      const publicKey = await keys.keyAt(server, keyId, timestamp).catch(() => undefined);
      if (publicKey && verifyEventSignature(json, room.version, server, keyId, publicKey)) return true;
    }
    return false;
  }
}
