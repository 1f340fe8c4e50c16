import { type Json, type JsonObject, objectAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { membershipOf, relationTargets, userIdsIn } from "../rewrite/event-parts.js";
import { type Fate, hasStandIn, leavesGap } from "../rewrite/fate.js";
import type { Swap } from "../rewrite/mentions.js";
import { newPseudonym } from "../rewrite/pseudonym.js";
import { RULES } from "../rewrite/recipe.js";
import {
  citationOf,
  citationsIn,
  dressStandIn,
  dressUnscrubbed,
  type Mint,
  mintStandIn,
  type Plan,
  type Recipe,
  signStandIn,
} from "../rewrite/stand-in.js";
import { inDependencyOrder } from "../util/dependency-order.js";
import type { Authorship } from "./authorship.js";
import type { ViewContext } from "./context.js";
import type { Fates } from "./fates.js";
import { type InBackground, type MintBatch, mintInBatches, type Reach, TooFar } from "./long-runs.js";
import { Memo } from "./memo.js";
import { type Citations, Parents } from "./parents.js";
import type { Recipes } from "./recipes.js";
import { mayBeRelayed, Relays } from "./relays.js";

const SAVE_EVERY = 500;

/** Mints a view's stand-ins, each after the run of replaced events behind it, and turns them back into events. */
export class StandIns {
  private readonly signed: Memo<JsonObject>;
  private readonly parents: Parents;
  private readonly relays: Relays;
  private readonly settled = new Set<string>();

  constructor(
    private readonly context: ViewContext,
    private readonly fates: Fates,
    private readonly recipes: Recipes,
    private readonly authorship: Authorship,
    private readonly mintBatch: MintBatch,
  ) {
    this.signed = new Memo(context.caches.signedStandIns, context.cacheKey);
    this.parents = new Parents(fates, recipes);
    this.relays = new Relays(context, fates, recipes);
  }

  /** Makes sure that each of these events that should have a stand-in has one in the store. */
  async mint(ids: readonly string[], background?: InBackground): Promise<void> {
    const missing: string[] = [];
    for (const id of ids) if (!this.settled.has(id) && !(await this.recipes.get(id))) missing.push(id);
    if (missing.length === 0) return;
    const minter = { own: (reach: Reach) => this.mintWithin(missing, reach), batch: this.mintBatch };
    await this.context.caches.minting.run(this.context.cacheKey, () => mintInBatches(this.context, minter, background));
  }

  /** Only for whoever has the view's turn at minting. */
  async mintWithin(ids: readonly string[], reach: Reach): Promise<TooFar | undefined> {
    const { source } = this.context;
    const before = source.reads;
    const dependencies = async (id: string) => {
      const isBeyond = source.reads - before > reach.reads && !reach.except.has(id);
      if (isBeyond && (await this.lacksStandIn(id))) throw new TooFar(id, source.reads - before);
      return this.dependencies(id);
    };
    const isDone = (id: string) => this.settled.has(id) || this.recipes.peek(id) !== undefined;
    const stop = await inDependencyOrder(ids, { isDone, dependencies, finish: (id) => this.settle(id) }).then(
      () => undefined,
      (error) => (error instanceof TooFar ? error : Promise.reject(error)),
    );
    await this.recipes.save();
    if (stop) this.recipes.lookAgain();
    return stop;
  }

  async idOf(id: string): Promise<string | undefined> {
    await this.mint([id]);
    return this.recipes.peek(id)?.id;
  }

  /** Whether a stranded or withheld event has a relay. One that was made while relays were on may be cited, and stays. */
  async hasRelay(id: string): Promise<boolean> {
    if (await this.relays.voiceFor(id)) await this.mint([id]);
    return (await this.recipes.get(id))?.relay !== undefined;
  }

  /** The stand-in for an event, with whatever content `visible` still has. `bare` leaves the content out. */
  async render(visible: Pdu, bare: boolean): Promise<JsonObject | undefined> {
    await this.mint([visible.id]);
    const recipe = this.recipes.peek(visible.id);
    if (!recipe) return undefined;
    // Only a hidden state event can have anything that its redacted form lacks.
    const empty = recipe.kind === "hidden" && visible.stateKey === undefined;
    const undressed = bare || empty || (!recipe.detail && this.authorship.isGuardedCopy(visible));
    const known = this.signed.get(visible.id);
    if (known && undressed) return known;
    // The content that it was minted with may name somebody who has been erased since.
    const harmless = known && !(await this.fates.of(visible.id)).sensitive;
    const unscrubbed = harmless && this.unscrubbed(known, visible, recipe);
    if (unscrubbed) return unscrubbed;
    const event = this.withSettings(visible);
    const mint = await this.mintFor(event);
    const signed = known ?? signStandIn(event, recipe, mint);
    if (!signed) return undefined;
    this.signed.set(event.id, signed);
    if (undressed) return signed;
    const needsCheck = recipe.rules !== RULES && recipe.kind === "bridged";
    return dressStandIn(signed, event, recipe, mint, needsCheck ? await this.authorship.known(event) : undefined);
  }

  async swapFor(userIds: Iterable<string>): Promise<Swap> {
    const pseudonyms = new Map<string, string | undefined>();
    for (const userId of userIds) pseudonyms.set(userId, await this.pseudonymOf(userId));
    return (userId) => pseudonyms.get(userId);
  }

  async pseudonymOf(userId: string): Promise<string | undefined> {
    const { room, names, store, caches, rules } = this.context;
    const hash = rules.isHidden(userId) ? names.find(userId)?.hash : undefined;
    if (hash === undefined) return undefined;
    const key = `${hash} ${room.id}`;
    const pseudonym =
      caches.pseudonyms.get(key) ??
      (await store.standIns.pseudonym(room.id, hash, () => newPseudonym(rules.serverName)));
    caches.pseudonyms.set(key, pseudonym);
    return pseudonym;
  }

  private unscrubbed(signed: JsonObject, event: Pdu, recipe: Recipe): JsonObject | undefined {
    const { unscrubbed } = this.context.caches;
    const earlier = unscrubbed.get(event.content);
    if (earlier?.signed === signed) return earlier.dressed;
    const dressed = dressUnscrubbed(signed, event, recipe);
    if (dressed) unscrubbed.set(event.content, { signed, dressed });
    return dressed;
  }

  private async lacksStandIn(id: string): Promise<boolean> {
    return !(await this.recipes.get(id)) && hasStandIn(await this.fates.of(id));
  }

  private async dependencies(id: string): Promise<string[]> {
    const event = (await this.recipes.get(id)) ? undefined : await this.original(id);
    if (!event) return [];
    const needed: string[] = [];
    for (const prev of event.prevEvents) {
      const fate = await this.fates.of(prev);
      if (fate.moves || fate.kind === "withheld") needed.push(prev);
    }
    const voice = await this.relays.voiceFor(id);
    if (!voice && (await this.fates.of(id)).kind === "withheld") return needed;
    if (voice) needed.push(...(await this.relays.needs(voice)));
    for (const cited of event.authEvents) if ((await this.fates.standing(cited)) === "moved") needed.push(cited);
    for (const target of relationTargets(event)) if (await this.isReplaced(target)) needed.push(target);
    return needed;
  }

  /** The event that a stand-in or a bypass is made from. A hidden message's content plays no part in either. */
  private async original(id: string): Promise<Pdu | undefined> {
    const { source } = this.context;
    const fate = await this.fates.of(id);
    if (await this.relays.voiceFor(id)) return source.whole(id);
    const event = hasStandIn(fate) || fate.kind === "withheld" ? await source.get(id) : undefined;
    const whole = event && (fate.keepsContent || event.stateKey !== undefined) ? await source.whole(id) : event;
    return whole && this.withSettings(whole);
  }

  /** The homeserver redacts an erased user's events in history but not in state, and a setting must survive that. */
  private withSettings(event: Pdu): Pdu {
    const { room, rules } = this.context;
    const fact = room.facts.get(event.id);
    const isRedacted = objectAt(event.json, "unsigned")?.redacted_by !== undefined;
    const content = fact?.settings ?? (rules.isHidden(event.sender) && !isRedacted ? fact?.free?.values : undefined);
    return content ? { ...event, content, json: { ...event.json, content } } : event;
  }

  private async settle(id: string): Promise<void> {
    this.settled.add(id);
    const event = this.recipes.peek(id) ? undefined : await this.original(id);
    if (!event) return;
    const fate = await this.fates.of(id);
    const prevs = await this.parents.of(event);
    const recipe = await (mayBeRelayed(fate) ? this.relayFor(event, fate, prevs) : this.recipeFor(event, fate, prevs));
    if (recipe) this.recipes.add(id, recipe);
    else if (fate.kind === "hidden" || fate.kind === "withheld") this.parents.bypass(id, prevs);
    if (this.recipes.unsavedCount >= SAVE_EVERY) await this.recipes.save();
  }

  /** The stand-ins and relays that the event's relations point at, by the real ID. */
  private async linksOf(event: Pdu): Promise<[string, string][]> {
    const links: [string, string][] = [];
    for (const target of relationTargets(event)) {
      const standIn = this.recipes.peek(target);
      if (standIn && (await this.isReplaced(target))) links.push([target, standIn.id]);
    }
    return links;
  }

  private async isReplaced(id: string): Promise<boolean> {
    return (await this.fates.of(id)).moves || (await this.relays.voiceFor(id)) !== undefined;
  }

  private async relayFor(event: Pdu, fate: Fate, prevs: Citations): Promise<Recipe | undefined> {
    const voice = await this.relays.voiceFor(event.id);
    const cited = voice && (await this.relays.citationsFor(voice));
    const speaker = voice && (await this.pseudonymOf(voice.join.sender));
    if (!voice || !cited || !speaker) return undefined;
    const { line, aside } = this.parents.split(prevs);
    const place = voice.inPlace
      ? { prevEvents: [...prevs.values()], relay: { speaker } }
      : { prevEvents: aside.length > 0 ? aside : [cited.join], relay: { speaker, line } };
    const plan: Plan = {
      ...place,
      kind: "bridged",
      moves: true,
      authEvents: cited.authEvents,
      links: await this.linksOf(event),
    };
    const known = fate.sensitive ? await this.authorship.known(event) : undefined;
    return mintStandIn(event, plan, await this.mintFor(event), known);
  }

  /** A bridged event is still served as itself in state, so only hidden ones are replaced in `auth_events`. */
  private async recipeFor(event: Pdu, fate: Fate, prevs: Citations): Promise<Recipe | undefined> {
    const authEvents: Json[] = [];
    const losesProof = !fate.keepsContent && membershipOf(event) === "invite";
    for (const [id, citation] of citationsIn(event, "auth_events")) {
      // A hidden invitation loses its third-party proof, and may then not cite the event that the proof was for.
      if (losesProof && (await this.context.source.get(id))?.type === "m.room.third_party_invite") continue;
      const standing = await this.fates.standing(id);
      const standIn = standing === "moved" ? this.recipes.peek(id) : undefined;
      if (standIn) authEvents.push(citationOf(standIn));
      else if (!leavesGap(standing)) authEvents.push(citation);
      else if (standing === "moved") return undefined;
    }
    const links = await this.linksOf(event);
    const kind = fate.keepsContent ? "bridged" : "hidden";
    const copied = this.authorship.isScrubbableCopy(event);
    const plan: Plan = { kind, moves: fate.moves, prevEvents: [...prevs.values()], authEvents, links, copied };
    const hasContent = kind === "bridged" || this.authorship.keepsDetail(event);
    const known = hasContent && fate.sensitive ? await this.authorship.known(event) : undefined;
    return mintStandIn(event, plan, await this.mintFor(event), known);
  }

  private async mintFor(event: Pdu): Promise<Mint> {
    const { rules, key, originals } = this.context;
    const author = originals.authorOf(event)?.userId;
    return { ...rules, key, swap: await this.swapFor([...userIdsIn(event), ...(author ? [author] : [])]) };
  }
}
