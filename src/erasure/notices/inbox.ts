import { serverOf, type UserId } from "../../matrix/ids.js";
import type { ErasureContext } from "../context.js";
import type { Intake } from "../intake.js";
import { Allowance } from "./allowance.js";

/** Takes the notices that other servers send about their own users. */
export class NoticeInbox {
  readonly #allowance: Allowance;

  constructor(
    private readonly context: ErasureContext,
    private readonly intake: Intake,
  ) {
    const { notices } = context.config;
    this.#allowance = new Allowance(notices.accept_per_server_per_hour, notices.accept_per_hour);
  }

  /** Gives 0 once the erasure is enforced, or the milliseconds that the user's server must wait before it tries again. */
  async accept(userId: UserId): Promise<number> {
    const { registry, audit, adminClient } = this.context;
    registry.assertCurrent();
    if (registry.find(userId)?.lifted === false) return 0;
    const server = serverOf(userId);
    const wait = this.#allowance.take(server);
    if (wait > 0) return wait;
    // A room that is missed here is settled when it is first asked for.
    const roomIds = (await adminClient?.roomsOf(userId).catch(() => undefined)) ?? [];
    await this.intake.erase(userId, { source: "notice", roomIds });
    await audit.append({ type: "notice", user: registry.hashOf(userId), server, outcome: "received" });
    return 0;
  }
}
