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
import { Memo } from "./memo.js";
import type { Recipes } from "./recipes.js";

/** Servers refuse an event with more. */
const MAX_PREV_EVENTS = 20;
const SAVE_EVERY = 500;

type Citations = Map<string, Json>;

/** Mints a view's stand-ins, each after the run of replaced events behind it, and turns them back into events. */
export class StandIns {
  private readonly signed: Memo<JsonObject>;
  /** For each hidden event with no stand-in: its nearest servable ancestors. */
  private readonly bypasses = new Map<string, Citations>();
  private readonly settled = new Set<string>();

  constructor(
    private readonly context: ViewContext,
    private readonly fates: Fates,
    private readonly recipes: Recipes,
    private readonly authorship: Authorship,
  ) {
    this.signed = new Memo(context.caches.signedStandIns, context.cacheKey);
  }

  /** Makes sure that each of these events that should have a stand-in has one in the store. */
  async mint(ids: readonly string[]): Promise<void> {
    const missing: string[] = [];
    for (const id of ids) if (!this.settled.has(id) && !(await this.recipes.get(id))) missing.push(id);
    if (missing.length === 0) return;
    await this.context.caches.minting.run(this.context.cacheKey, async () => {
      await inDependencyOrder(missing, {
        isDone: (id) => this.settled.has(id) || this.recipes.peek(id) !== undefined,
        dependencies: (id) => this.dependencies(id),
        finish: (id) => this.settle(id),
      });
      await this.recipes.save();
    });
  }

  async idOf(id: string): Promise<string | undefined> {
    await this.mint([id]);
    return this.recipes.peek(id)?.id;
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
    const unscrubbed = harmless && dressUnscrubbed(known, visible, recipe);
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

  private async dependencies(id: string): Promise<string[]> {
    const event = (await this.recipes.get(id)) ? undefined : await this.original(id);
    if (!event) return [];
    const needed: string[] = [];
    for (const prev of event.prevEvents) {
      const fate = await this.fates.of(prev);
      if (fate.moves || fate.kind === "withheld") needed.push(prev);
    }
    if ((await this.fates.of(id)).kind === "withheld") return needed;
    for (const cited of event.authEvents) if ((await this.fates.standing(cited)) === "moved") needed.push(cited);
    for (const target of relationTargets(event)) if ((await this.fates.of(target)).moves) needed.push(target);
    return needed;
  }

  /** The event that a stand-in or a bypass is made from. A hidden message's content plays no part in either. */
  private async original(id: string): Promise<Pdu | undefined> {
    const { source } = this.context;
    const fate = await this.fates.of(id);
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
    const prevs = await this.prevCitations(event);
    const recipe = fate.kind === "withheld" ? undefined : await this.recipeFor(event, fate, prevs);
    if (recipe) this.recipes.add(id, recipe);
    else if (fate.kind !== "bridged") this.bypasses.set(id, prevs);
    if (this.recipes.unsavedCount >= SAVE_EVERY) await this.recipes.save();
  }

  private async movedTo(id: string): Promise<Recipe | undefined> {
    return (await this.fates.of(id)).moves ? this.recipes.peek(id) : undefined;
  }

  private async prevCitations(event: Pdu): Promise<Citations> {
    const citations: Citations = new Map();
    for (const [id, citation] of citationsIn(event, "prev_events")) {
      const standIn = await this.movedTo(id);
      const instead = standIn ? new Map([[standIn.id, citationOf(standIn)]]) : this.bypasses.get(id);
      for (const [citedId, cited] of instead ?? [[id, citation] as const]) {
        if (citations.size < MAX_PREV_EVENTS) citations.set(citedId, cited);
      }
    }
    return citations;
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
    const links: [string, string][] = [];
    for (const target of relationTargets(event)) {
      const standIn = await this.movedTo(target);
      if (standIn) links.push([target, standIn.id]);
    }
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
