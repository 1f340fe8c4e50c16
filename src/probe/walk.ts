import { canonicalJson } from "../matrix/canonical-json.js";
import { parseObject } from "../matrix/json.js";
import { eventsIn, namesUser } from "./answers.js";
import { type Finding, Findings, type Left, Sightings } from "./findings.js";
import { type History, type Mark, markOf, type ProbedRoom } from "./history.js";
import type { Inspector } from "./inspector.js";
import type { Matcher } from "./matcher.js";
import * as questions from "./questions.js";
import { type FindKey, soundnessOf } from "./soundness.js";

/** How many of the user's events, and of those that name the user, are asked for by ID. The rest are met while paging. */
const DIRECT_ASKS = 20;
/** Requests that may bring nothing new before the walk skips ahead, as it must over a run of withheld events. */
const PATIENCE = 3;

export interface WalkOptions {
  /** Asks the homeserver itself, for what there is to leak. */
  readonly asHomeserver: questions.Ask;
  /** Asks through the rewrite path. */
  readonly asStranger: questions.Ask;
  readonly findKey: FindKey;
  readonly matcher: Matcher;
  readonly inspector: Inspector;
}

export interface WalkedRoom extends ProbedRoom {
  /** In whose name to ask to join. The homeserver only gives itself templates for its own users. */
  readonly joiner: string;
}

export interface Walk {
  readonly findings: Finding[];
  readonly left: Left[];
  /** Whether the stranger was offered a way to join. */
  readonly letIn: boolean;
  /** How many answers of 200 each endpoint gave. */
  readonly answers: Record<string, number>;
  readonly events: number;
  readonly userEvents: number;
  /** Events whose signer's key could not be had. */
  readonly unverified: number;
  readonly cutShort: boolean;
}

/** Asks for one room in every way that a server can without changing it, and judges each answer. */
export function walkRoom(room: WalkedRoom, history: History, options: WalkOptions): Promise<Walk> {
  return new Walker(room, history, options).walk();
}

/** Up to `count` items, evenly spread, with the first and the last among them. */
function spread<T>(items: readonly T[], count: number): T[] {
  if (items.length <= count) return [...items];
  return Array.from({ length: count }, (_, at) => items[Math.round((at * (items.length - 1)) / (count - 1))] as T);
}

class Walker {
  readonly #findings = new Findings();
  readonly #answers: Record<string, number> = {};
  /** The events that the stranger has been given, by ID. */
  readonly #served = new Map<string, Mark>();
  readonly #paged = new Set<string>();
  readonly #unverified = new Set<string>();

  constructor(
    private readonly room: WalkedRoom,
    private readonly history: History,
    private readonly options: WalkOptions,
  ) {}

  async walk(): Promise<Walk> {
    const { room, history } = this;
    const letIn = (await this.#ask(questions.template("join", room.id, room.joiner))) === 200;
    await this.#ask(questions.template("knock", room.id, room.joiner));
    await this.#ask(questions.hierarchy(room.id));
    await this.#scrollBack();
    for (const marks of [history.theirs, history.mentions])
      for (const { id } of spread(marks, DIRECT_ASKS)) await this.#ask(questions.event(id));
    for (const mark of this.#samples())
      for (const question of questions.about(room.id, mark)) await this.#ask(question);
    return {
      findings: this.#findings.failing,
      left: this.#findings.left,
      letIn,
      answers: this.#answers,
      events: this.#served.size,
      userEvents: history.theirs.length,
      unverified: this.#unverified.size,
      cutShort: history.cutShort,
    };
  }

  /** Follows the homeserver's timeline and not the answers, so that a gap in those cannot end the walk early. */
  async #scrollBack(): Promise<void> {
    const { timeline } = this.history;
    let fruitless = 0;
    for (const [index, { id, shape }] of timeline.entries()) {
      if (this.#paged.has(shape) || (fruitless >= PATIENCE && index % 10 !== 0)) continue;
      const before = this.#paged.size;
      await this.#ask(questions.backfill(this.room.id, [id], Math.min(questions.PAGE_SIZE, timeline.length - index)));
      if (!this.#paged.has(shape)) await this.#ask(questions.event(id));
      fruitless = this.#paged.size > before ? 0 : fruitless + 1;
    }
  }

  /** The newest event, the user's own, the one that follows their last, and stand-ins under their own IDs. */
  #samples(): Mark[] {
    const { timeline, theirs } = this.history;
    const follower = timeline.findLast(({ depth }) => depth > (theirs[0]?.depth ?? 0));
    const shapes = new Set([...theirs, ...timeline].map(({ shape }) => shape));
    const standIns = [...this.#served.values()].filter(({ id, shape }) => !this.history.has(id) && shapes.has(shape));
    const marks = [timeline[0], follower, ...spread(theirs, 3), ...spread(standIns, 2)];
    return [...new Map(marks.flatMap((mark) => (mark ? [[mark.id, mark]] : []))).values()];
  }

  async #ask(question: questions.Question): Promise<number> {
    const { endpoint } = question;
    const { status, body } = await this.options.asStranger(question);
    const sightings = new Sightings();
    if (await namesUser(body, this.options.matcher)) sightings.note("user_id");
    if (status === 200) {
      this.#answers[endpoint] = (this.#answers[endpoint] ?? 0) + 1;
      await this.#judgeEvents(question, body, sightings);
      for (const kind of endpoint === "hierarchy" ? this.options.inspector.inSummary(parseObject(body)) : []) {
        sightings.note(kind);
      }
    } else if (await this.#failed(question, status)) {
      sightings.note("unanswered");
    }
    this.#findings.add(endpoint, sightings);
    return status;
  }

  async #judgeEvents(question: questions.Question, body: Buffer, sightings: Sightings): Promise<void> {
    const { inspector, matcher, findKey } = this.options;
    for await (const event of eventsIn(body, question, this.room.version)) {
      const mark = markOf(event);
      this.#served.set(mark.id, mark);
      if (question.endpoint === "backfill") this.#paged.add(mark.shape);
      const realId = this.history.originalOf(event)?.id ?? event.id;
      for (const kind of inspector.inEvent(event)) sightings.note(kind, realId);
      if (sightings.has("user_id") && matcher.foundIn(canonicalJson(event.json))) sightings.note("user_id", realId);
      const soundness = await soundnessOf(event, this.room.version, findKey);
      if (soundness === "key_unknown") this.#unverified.add(event.id);
      else if (soundness !== "sound") sightings.note(soundness, realId);
    }
  }

  /** An error leaks nothing, but proves nothing either, unless it is a refusal that is meant or the homeserver's own. */
  async #failed(question: questions.Question, status: number): Promise<boolean> {
    if (status >= 500 || status === 429) return true;
    if (status === 404 || question.endpoint.startsWith("make_")) return false;
    return (await this.options.asHomeserver(question)).status === 200;
  }
}
