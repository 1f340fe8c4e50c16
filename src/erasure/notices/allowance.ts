import { LRUCache } from "lru-cache";
import { upTo } from "../../util/lru.js";

const HOUR = 3_600_000;

/** So many an hour for each server and for all together, which may come at once. Each replica counts for itself. */
export class Allowance {
  /** When each bucket will be full again. */
  readonly #fullAt = new LRUCache<string, number>(upTo(20_000));

  constructor(
    private readonly perServer: number,
    private readonly overall: number,
    private readonly now = () => performance.now(),
  ) {}

  /** Takes one and gives 0, or takes nothing and gives the milliseconds to wait. */
  take(server: string): number {
    const now = this.now();
    const after = (key: string, rate: number) => Math.max(this.#fullAt.get(key) ?? now, now) + HOUR / rate;
    const [own, all] = [after(server, this.perServer), after("", this.overall)];
    const wait = Math.floor(Math.max(own, all) - now - HOUR);
    if (wait > 0) return wait;
    this.#fullAt.set(server, own).set("", all);
    return 0;
  }
}
