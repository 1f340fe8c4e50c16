import { serverOf } from "../matrix/ids.js";
import type { Pdu } from "../matrix/pdu.js";
import { relationTargets, userIdsIn } from "../rewrite/event-parts.js";
import {
  type Fate,
  hiddenFate,
  isTheirs,
  leavesGap,
  plainFate,
  type Standing,
  standingOf,
  UNTOUCHED,
} from "../rewrite/fate.js";
import { RULES } from "../rewrite/recipe.js";
import { inDependencyOrder } from "../util/dependency-order.js";
import type { Authorship } from "./authorship.js";
import type { ViewContext } from "./context.js";
import { Memo } from "./memo.js";
import type { Recipes } from "./recipes.js";

/** Works out what becomes of events in one view, reading no more of the room than each one depends on. */
export class Fates {
  private readonly standings: Memo<Standing>;
  private readonly fates: Memo<Fate>;
  private readonly provisional = new Set<string>();

  constructor(
    private readonly context: ViewContext,
    private readonly recipes: Recipes,
    private readonly authorship: Authorship,
  ) {
    this.standings = new Memo(context.caches.standings, context.cacheKey);
    this.fates = new Memo(context.caches.fates, context.cacheKey);
  }

  async standing(id: string): Promise<Standing> {
    if (this.knownStanding(id) === undefined) {
      await inDependencyOrder([id], {
        isDone: (each) => this.knownStanding(each) !== undefined,
        dependencies: async (each) => {
          const event = await this.context.source.get(each);
          return event && this.mayBeReplaced(event) ? event.authEvents : [];
        },
        finish: (each) => this.decideStanding(each),
      });
    }
    return this.knownStanding(id) ?? "plain";
  }

  async of(id: string): Promise<Fate> {
    if (!this.fates.has(id)) {
      await inDependencyOrder([id], {
        isDone: (each) => this.fates.has(each),
        dependencies: async (each) => {
          const event = await this.plainEvent(each);
          return event ? this.followedTargets(event) : [];
        },
        finish: (each) => this.decideFate(each),
      });
    }
    return this.fates.get(id) ?? UNTOUCHED;
  }

  /** Whether the event names a hidden user or holds their words. A recipe remembers what could once be compared. */
  private async isSensitive(event: Pdu): Promise<boolean> {
    const { isHidden } = this.context.rules;
    if (userIdsIn(event).some(isHidden) || this.authorship.isScrubbableCopy(event)) return true;
    const recipe = await this.recipes.get(event.id);
    return recipe?.rules === RULES ? recipe.cuts !== undefined : this.authorship.quotes(event, isHidden);
  }

  /** Whether an event is a hidden user's own, or is their membership. */
  async isHiddenUsers(id: string): Promise<boolean> {
    if ((await this.standing(id)) === "plain") return false;
    const { source, room, rules } = this.context;
    const event = source.peek(id) ?? room.facts.get(id) ?? (await source.get(id));
    return !event || isTheirs(event, rules);
  }

  /** The reading of the room shows what is tainted in the state and its auth chain. */
  private knownStanding(id: string): Standing | undefined {
    const { room, hiddenUsers } = this.context;
    return room.facts.has(id) && !hiddenUsers.taint(id) ? "plain" : this.standings.get(id);
  }

  /** In an empty view only an event's own words can matter, so its surroundings need not be read. */
  private mayBeReplaced(event: Pdu): boolean {
    const { hiddenUsers, rules } = this.context;
    return !hiddenUsers.isEmpty || userIdsIn(event).some(rules.isHidden) || this.authorship.isScrubbableCopy(event);
  }

  private async decideStanding(id: string): Promise<void> {
    const { source, rules } = this.context;
    const event = source.peek(id);
    // The homeserver may yet fetch an event that it lacks.
    if (!event) return this.standings.setPrivately(id, "plain");
    const standings = event.authEvents.map((cited) => ({ cited, standing: this.knownStanding(cited) ?? "plain" }));
    const needsEvents = standings.some(({ standing }) => standing === "withheld");
    const auth = [];
    for (const { cited, standing } of standings) {
      auth.push({ standing, event: needsEvents ? await source.get(cited) : undefined });
    }
    const provisional = event.authEvents.some((cited) => this.standings.isPrivate(cited));
    this.standings[provisional ? "setPrivately" : "set"](id, standingOf(event, auth, rules));
  }

  /** The event, if it is not hidden but could still be replaced. */
  private async plainEvent(id: string): Promise<Pdu | undefined> {
    const { source } = this.context;
    const event = (await this.standing(id)) === "plain" ? await source.get(id) : undefined;
    return event && this.mayBeReplaced(event) ? source.whole(id) : undefined;
  }

  /** Only an event that we can sign again can follow its relation to a stand-in. */
  private followedTargets(event: Pdu): string[] {
    const { version, serverName } = this.context.rules;
    return version.hashedEventIds && serverOf(event.sender) === serverName ? relationTargets(event) : [];
  }

  private async decideFate(id: string): Promise<void> {
    const { rules } = this.context;
    const standing = await this.standing(id);
    if (standing !== "plain") return this.keep(id, hiddenFate(standing, await this.isHiddenUsers(id)), []);
    const event = await this.plainEvent(id);
    if (!event) return this.fates.setPrivately(id, UNTOUCHED);
    let afterGap = false;
    for (const prev of event.prevEvents) afterGap ||= leavesGap(await this.standing(prev));
    const around = {
      afterGap,
      followsMoved: this.followedTargets(event).some((target) => this.fates.get(target)?.moves),
      sensitive: await this.isSensitive(event),
      minted: (await this.recipes.get(id)) !== undefined,
    };
    this.keep(id, plainFate(event, around, rules), event.prevEvents, relationTargets(event));
  }

  /** A fate that rests on an event that the homeserver lacks holds for this request alone. */
  private keep(id: string, fate: Fate, restsOn: readonly string[], targets: readonly string[] = []): void {
    const lacking = [id, ...restsOn, ...targets].some((each) => this.standings.isPrivate(each));
    if (lacking || targets.some((target) => this.provisional.has(target))) {
      this.provisional.add(id);
      this.fates.setPrivately(id, fate);
    } else this.fates.set(id, fate);
  }
}
