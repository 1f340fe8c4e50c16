import type { Limits } from "../config/sections/limits.js";
import { tooBusy } from "../homeserver/upstream.js";
import { KeyedSemaphore, Semaphore } from "../util/semaphore.js";

/** Shares out the rewrites that may run at once. A server queues behind itself first, so it cannot starve the rest. */
export class Shares {
  private readonly all: Semaphore;
  private readonly byServer: KeyedSemaphore;

  constructor(private readonly limits: Limits) {
    this.all = new Semaphore(limits.rewrites);
    this.byServer = new KeyedSemaphore(limits.rewrites_per_origin);
  }

  readonly run = async <T>(server: string, work: () => Promise<T>): Promise<T> => {
    if (this.byServer.load(server) >= this.limits.rewrites_per_origin + this.limits.queue_per_origin) throw tooBusy();
    return this.byServer.run(server, () => this.all.run(work));
  };
}
