import { Leases } from "../../store/leases.js";
import { type Notice, type NoticeState, NoticeStore } from "../../store/notices.js";
import { forEachConcurrently } from "../../util/concurrently.js";
import { Loop } from "../../util/loop.js";
import type { ErasureContext } from "../context.js";
import type { Courier, Delivery } from "./courier.js";

const FIRST_RETRY = 2000;
const LONGEST_RETRY = 3_600_000;
const RECIPIENTS_PER_ROUND = 256;
const RECIPIENTS_AT_ONCE = 32;
const NOTICES_PER_TURN = 50;

type Failure = Extract<Delivery, { outcome: "failed" }>;

export function retryDelay(attempts: number, asked = 0): number {
  return Math.round(Math.min(Math.max(FIRST_RETRY * 2 ** (attempts - 1), asked), LONGEST_RETRY));
}

/** Delivers queued notices, on one replica at a time. A crash can repeat a notice, and never loses one. */
export class NoticeQueue {
  readonly #context: ErasureContext;
  readonly #courier: Pick<Courier, "deliver">;
  readonly #notices: NoticeStore;
  readonly #leases: Leases;
  readonly #loop: Loop;
  #droppedIds = false;

  constructor(context: ErasureContext, courier: Pick<Courier, "deliver">) {
    this.#context = context;
    this.#courier = courier;
    this.#notices = new NoticeStore(context.store.db);
    this.#leases = new Leases(context.store.db);
    this.#loop = new Loop({ name: "notices", interval: 500, log: context.log, run: (stop) => this.runDue(stop) });
  }

  /** A restart often follows a mended setting, so nothing waits out its back-off. */
  async start(): Promise<void> {
    await this.#notices.makeAllDue();
    this.#loop.start();
  }

  stop(): Promise<void> {
    return this.#loop.stop();
  }

  async runDue(stopped: AbortSignal): Promise<void> {
    const recipients = await this.#notices.dueRecipients(Date.now(), RECIPIENTS_PER_ROUND);
    if (recipients.length > 0) {
      await this.#leases.run("notices", (lost) => {
        const signal = AbortSignal.any([stopped, lost]);
        return forEachConcurrently(recipients, RECIPIENTS_AT_ONCE, (recipient) => this.#turn(recipient, signal));
      });
    }
    if (this.#droppedIds) await this.#context.store.flushDeleted();
    this.#droppedIds = false;
  }

  /** One failure stands for the rest of the turn, so a server that is down costs one attempt however much it is owed. */
  async #turn(recipient: string, signal: AbortSignal): Promise<void> {
    const { registry, store } = this.#context;
    let failure: Failure | undefined;
    for (const notice of await this.#notices.dueFor(recipient, Date.now(), NOTICES_PER_TURN)) {
      signal.throwIfAborted();
      registry.assertCurrent();
      const user = registry.findByHash(notice.user_hash);
      if (!notice.sealed_id || user?.lifted !== false || user.cutOff !== notice.cut_off) {
        await this.#notices.withdraw(notice);
        this.#droppedIds = true;
        continue;
      }
      const userId = store.secrets.unseal(notice.sealed_id);
      const delivery: Delivery = failure ?? (await this.#courier.deliver(recipient, userId, signal));
      if (delivery.outcome !== "failed") {
        await this.#finish(notice, delivery.outcome, null);
        continue;
      }
      await this.#retry(notice, delivery, failure === undefined);
      failure = delivery;
    }
  }

  async #retry(notice: Notice, { problem, retryAfter }: Failure, tried: boolean): Promise<void> {
    const now = Date.now();
    const deadline = notice.queued_at + this.#context.config.notices.give_up_after;
    if (now >= deadline) return this.#finish(notice, "given_up", problem);
    const attempts = notice.attempts + 1;
    // The one that was tried goes to the back, in case the fault is its own.
    const next = Math.min(now + retryDelay(attempts, retryAfter) + (tried ? 100 : 0), deadline);
    await this.#notices.update(notice, { attempts, problem, next_attempt_at: next });
  }

  async #finish(notice: Notice, state: Exclude<NoticeState, "pending">, problem: string | null): Promise<void> {
    const { store, audit, log } = this.#context;
    const { user_hash: user, recipient: server } = notice;
    await store.db.transaction().execute(async (trx) => {
      const changes = { state, problem, attempts: notice.attempts + 1, sealed_id: null, next_attempt_at: null };
      const changed = await new NoticeStore(trx).update(notice, changes);
      if (changed) await audit.append({ type: "notice", user, server, outcome: state }, trx);
    });
    this.#droppedIds = true;
    if (state === "given_up") log.warn({ recipient: server, problem }, "An erasure notice was given up");
  }
}
