import type { Json } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { citationOf, citationsIn } from "../rewrite/stand-in.js";
import type { Fates } from "./fates.js";
import type { Recipes } from "./recipes.js";

/** Servers refuse an event with more. */
const MAX_PREV_EVENTS = 20;

/** By the ID that each cites. */
export type Citations = Map<string, Json>;

const byId = (citations: readonly Json[]): Citations =>
  new Map(citations.map((citation) => [String(Array.isArray(citation) ? citation[0] : citation), citation]));

/** What stand-ins cite in place of their real events' parents. Each parent must have been settled first. */
export class Parents {
  /** For each hidden event with no stand-in: its nearest servable ancestors. */
  private readonly bypasses = new Map<string, Citations>();
  /** Relays that hang off a join, and so lack the state that came after it. */
  private readonly aside = new Set<string>();

  constructor(
    private readonly fates: Fates,
    private readonly recipes: Recipes,
  ) {}

  async of(event: Pdu): Promise<Citations> {
    const citations: Citations = new Map();
    for (const [id, citation] of citationsIn(event, "prev_events")) {
      for (const [citedId, cited] of (await this.insteadOf(id)) ?? [[id, citation] as const]) {
        if (citations.size < MAX_PREV_EVENTS) citations.set(citedId, cited);
      }
    }
    return citations;
  }

  bypass(id: string, parents: Citations): void {
    this.bypasses.set(id, parents);
  }

  split(parents: Citations): { line: Json[]; aside: Json[] } {
    const having = (aside: boolean) =>
      [...parents].filter(([id]) => this.aside.has(id) === aside).map(([, cited]) => cited);
    return { line: having(false), aside: having(true) };
  }

  /** Nothing else leads a stranger to a withheld event's relay, so that is cited. A stranded event is asked for as it is. */
  private async insteadOf(id: string): Promise<Citations | undefined> {
    const { moves, kind } = await this.fates.of(id);
    const recipe = this.recipes.peek(id);
    if (!recipe || !(moves || kind === "withheld")) return this.bypasses.get(id);
    const line = recipe.relay?.line;
    if (line) this.aside.add(recipe.id);
    return byId([...(line ?? []), citationOf(recipe)]);
  }
}
