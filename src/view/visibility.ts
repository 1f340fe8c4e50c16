import { serverOf } from "../matrix/ids.js";
import { stringAt } from "../matrix/json.js";
import type { Pdu } from "../matrix/pdu.js";
import { HISTORY_VISIBILITY, MEMBER } from "../rewrite/event-parts.js";
import type { Fact } from "../rewrite/facts.js";
import { readFacts } from "../rooms/state-reader.js";
import { inDependencyOrder } from "../util/dependency-order.js";
import type { Visibility } from "./caches.js";
import type { ViewContext } from "./context.js";
import { Memo } from "./memo.js";

const BLIND: Visibility = { joined: false, visible: false };

const isOpen = (visibility: string | undefined) => visibility === "shared" || visibility === "world_readable";

/** Facts for state IDs from the homeserver's answer about `eventId`. */
export async function factsAt({ room, caches }: ViewContext, eventId: string, ids: readonly string[]): Promise<Fact[]> {
  const past = new Memo(caches.pastFacts, `${room.id} `);
  const missing = ids.filter((id) => !room.facts.has(id) && !past.has(id));
  for (const fact of await readFacts(room.reader, room.version, eventId, [...new Set(missing)])) {
    if (!room.facts.has(fact.id)) past.set(fact.id, fact);
  }
  return ids.flatMap((id) => room.facts.get(id) ?? past.get(id) ?? []);
}

/**
 * Where a server stood at each event, from the room's state there: depths and timestamps are the sender's claims. The
 * homeserver is asked once for each stretch of events in which nothing that matters changes.
 */
export class VisibilityReader {
  private readonly known: Memo<Visibility>;
  private readonly server: string;

  constructor(private readonly context: ViewContext) {
    this.server = context.hiddenUsers.server;
    this.known = new Memo(context.caches.visibilities, `${this.server} ${context.room.id} `);
  }

  /** Whether the event was sent to this server, or by it. */
  async wasPresent(event: Pick<Pdu, "id" | "sender" | "depth">): Promise<boolean> {
    if (serverOf(event.sender) === this.server) return true;
    const firstJoin = this.context.room.firstJoins.get(this.server);
    // Depth stops rising at its greatest value.
    return firstJoin !== undefined && firstJoin <= event.depth && (await this.before(event.id)).joined;
  }

  /** Homeservers differ on which side of a change in visibility its own event falls, so the stricter side decides. */
  async maySee(event: Pdu): Promise<boolean> {
    if (!(await this.before(event.id)).visible) return false;
    if (event.type === HISTORY_VISIBILITY) return isOpen(stringAt(event.content, "history_visibility"));
    return !this.changesVisibility(event) || stringAt(event.content, "membership") === "join";
  }

  private changesVisibility({ type, stateKey }: Pick<Pdu, "type" | "stateKey">): boolean {
    if (type === HISTORY_VISIBILITY) return stateKey === "";
    return type === MEMBER && stateKey !== undefined && serverOf(stateKey) === this.server;
  }

  /** The parents, if they are at hand and none of them changes anything. */
  private quietParents(id: string): readonly string[] {
    const { source } = this.context;
    const parents = source.peek(id)?.prevEvents ?? [];
    const quiet = parents.every((parent) => {
      const event = source.peek(parent);
      return event !== undefined && !this.changesVisibility(event);
    });
    return quiet ? parents : [];
  }

  private async before(id: string): Promise<Visibility> {
    await inDependencyOrder([id], {
      isDone: (each) => this.known.has(each),
      dependencies: async (each) => this.quietParents(each),
      finish: async (each) => {
        // Where branches disagree, only state resolution can tell, and that is the homeserver's work.
        const [first, ...others] = this.quietParents(each).map((parent) => this.known.get(parent));
        const agreed = others.every((other) => other?.joined === first?.joined && other?.visible === first?.visible);
        const visibility = first && first !== BLIND && agreed ? first : await this.ask(each);
        if (visibility === BLIND) this.known.setPrivately(each, visibility);
        else this.known.set(each, visibility);
      },
    });
    return this.known.get(id) ?? BLIND;
  }

  private async ask(id: string): Promise<Visibility> {
    const ids = await this.context.room.reader.stateIds(id);
    if (!ids) return BLIND;
    const facts = (await factsAt(this.context, id, ids.state)).filter((fact) => this.changesVisibility(fact));
    const has = (membership: string) => facts.some((fact) => fact.membership === membership);
    const setting = facts.find((fact) => fact.type === HISTORY_VISIBILITY);
    const visibility = setting ? stringAt(setting.settings, "history_visibility") : "shared";
    const joined = has("join");
    return { joined, visible: joined || isOpen(visibility) || (visibility === "invited" && has("invite")) };
  }
}
