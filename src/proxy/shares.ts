import type { Limits } from "../config/sections/limits.js";
import { tooBusy } from "../http/errors.js";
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

  /** Resolves when it is the server's turn, to the function that ends the turn. */
  readonly take = (server: string): Promise<() => void> =>
    new Promise((begin, refuse) => {
      this.run(server, () => new Promise<void>((end) => begin(end))).catch(refuse);
    });
}
