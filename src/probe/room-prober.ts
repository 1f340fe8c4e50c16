import type { ErasureContext } from "../erasure/context.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import { objectAt } from "../matrix/json.js";
import type { ProxyDeps } from "../proxy/deps.js";
import { previewAs } from "../proxy/preview.js";
import { storedPinPolicy } from "../rooms/pin-policy.js";
import { parseAnswer, prevEventIds } from "../rooms/reader.js";
import { messageOf } from "../util/errors.js";
import { scrub } from "../util/log.js";
import { Belongings } from "./belongings.js";
import type { Finding } from "./findings.js";
import { History, type Subject } from "./history.js";
import { Inspector } from "./inspector.js";
import { keyFinder } from "./key-finder.js";
import { Matcher } from "./matcher.js";
import { learnOwnEvents } from "./own-events.js";
import { type Ask, event, stateIds, template } from "./questions.js";
import { judgeRoom, type RoomProbe, unwalkedRoom } from "./report.js";
import { type Walk, type WalkedRoom, type WalkOptions, walkRoom } from "./walk.js";

/** RFC 2606 reserves the domain, so no real server can have been in a room under this name. */
const STRANGER = "lethe-probe.invalid";
const NO_SUCH_EVENT = `$${"A".repeat(43)}`;

export interface Target {
  readonly hash: string;
  /** Unknown to a scheduled probe once Lethe has dropped it. The probe then learns it from the user's events. */
  readonly userId: string | undefined;
  readonly maxEvents: number;
  readonly signal: AbortSignal;
}

/** Probes rooms for one user, and remembers from each what it needs for the next. */
export class RoomProber {
  readonly #subject: Subject;
  readonly #options: Omit<WalkOptions, "inspector">;
  readonly #predecessors = new Map<string, string>();
  /** The rooms whose events of the user's the admin API would not give. Undefined until it has been asked. */
  #unread: Set<string> | undefined;

  constructor(
    private readonly context: ErasureContext,
    deps: ProxyDeps,
    private readonly target: Target,
    private readonly ownRooms: readonly string[],
  ) {
    const { hash, userId, signal } = target;
    const unlessAborted = (ask: Ask): Ask => {
      return (question) => (signal.aborted ? Promise.reject(signal.reason) : ask(question));
    };
    const matcher = new Matcher(hash, (candidate) => context.registry.hashOf(candidate), userId);
    this.#subject = { matcher, belongings: new Belongings() };
    this.#options = {
      asHomeserver: unlessAborted(({ method, path, body }) => deps.client.request(method, path, body)),
      asStranger: unlessAborted((question) => previewAs(deps, STRANGER, question)),
      findKey: keyFinder(deps),
      matcher,
    };
  }

  /** Otherwise a homeserver that refuses Lethe altogether would pass for one that has left every room. */
  async assertAnswered(): Promise<void> {
    const { status } = await this.#options.asHomeserver(event(NO_SUCH_EVENT));
    if (status === 404) return;
    throw new MatrixError(
      502,
      "M_UNKNOWN",
      `The homeserver answers Lethe's requests with ${status}. Run "lethe check"`,
    );
  }

  /** Throws only when the probe is called off. */
  async probe(roomId: string): Promise<{ room: RoomProbe; successor?: string | undefined }> {
    try {
      const { status } = await this.#options.asHomeserver(stateIds(roomId, NO_SUCH_EVENT));
      if (status === 403) return { room: unwalkedRoom(roomId, "not_served") };
      const room = await this.#open(roomId);
      const history = await History.read(this.#options.asHomeserver, room, this.#subject, this.target.maxEvents);
      return { room: await this.#judge(roomId, await this.#walk(room, history)), successor: history.successor };
    } catch (error) {
      this.target.signal.throwIfAborted();
      return { room: unwalkedRoom(roomId, "incomplete", scrub(messageOf(error))) };
    }
  }

  async #open(id: string): Promise<WalkedRoom> {
    const { rooms, roomStore, registry, config } = this.context;
    const newcomer = `@lethe-probe:${config.server_name}`;
    // Dendrite cannot search by time, so Lethe needs an event's ID to find its way into a room that it has not read.
    const offer = await this.#options.asHomeserver(template("join", id, newcomer));
    const cited = offer.status === 200 ? prevEventIds(objectAt(parseAnswer(offer.body), "event")) : [];
    const hints = [...cited, ...(await roomStore.seenJoins(id)).map(({ eventId }) => eventId)];
    const { version, heads, localMembers } = await rooms.open(id, { fresh: true, hints });
    // A member may join again whatever the join rules, so a refusal is then Lethe's own.
    return { id, version, heads, joiner: localMembers.find((member) => !registry.find(member)) ?? newcomer };
  }

  async #walk(room: WalkedRoom, history: History): Promise<Walk> {
    await this.#learnOnce();
    if (history.predecessor !== undefined) this.#predecessors.set(room.id, history.predecessor);
    const lineage = new Set([room.id]);
    for (const id of lineage) lineage.add(this.#predecessors.get(id) ?? id);
    const inspector = new Inspector(history, {
      belongings: this.#subject.belongings,
      predecessors: [...lineage].slice(1),
      keepsDetails: this.context.config.room_details === "keep",
    });
    const walk = await walkRoom(room, history, { ...this.#options, inspector });
    return { ...walk, findings: [...walk.findings, ...(await this.#otherFindings(room.id, history))] };
  }

  async #learnOnce(): Promise<void> {
    const { adminClient } = this.context;
    const { matcher, belongings } = this.#subject;
    const { userId } = matcher;
    if (this.#unread || !adminClient || userId === undefined) return;
    const unread = new Set<string>();
    for (const roomId of this.ownRooms) {
      await learnOwnEvents(adminClient, belongings, { ...this.target, userId, roomId }).catch(() => unread.add(roomId));
    }
    this.#unread = unread;
  }

  /** What no answer to a stranger shows. */
  async #otherFindings(roomId: string, { pending }: History): Promise<Finding[]> {
    const findings: Finding[] = [];
    if (pending !== undefined && (await this.#mayBeDeactivated())) {
      findings.push({ kind: "pending_membership", endpoint: "send", answers: 0, event_ids: [pending] });
    }
    if (this.#unread?.has(roomId)) findings.push({ kind: "unanswered", endpoint: "admin", answers: 1, event_ids: [] });
    return findings;
  }

  /** Deactivation declines what is pending, and the homeserver pushes that to every server in the room by then. */
  async #mayBeDeactivated(): Promise<boolean> {
    const { erasures, config } = this.context;
    const isLocal = serverOf(this.#subject.matcher.userId ?? "") === config.server_name;
    return isLocal && (await erasures.get(this.target.hash))?.erased_on_homeserver !== 1;
  }

  async #judge(roomId: string, walk: Walk): Promise<RoomProbe> {
    const { roomStore, registry, config } = this.context;
    const audiences = await roomStore.audiences(roomId);
    const pins = audiences.get(this.target.hash)?.pins ?? [];
    const users = [...audiences].flatMap(([hash, user]) => (registry.findByHash(hash)?.lifted === false ? user : []));
    const policy = storedPinPolicy(config, { policy: await roomStore.policyOf(roomId), users });
    return judgeRoom(roomId, walk, pins, config.mode === "enforce" ? policy : undefined);
  }
}
