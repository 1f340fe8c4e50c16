import type { Answer } from "./answer.js";
import type { Exchange } from "./exchange.js";

/** Nothing means that the request goes on as if there were no hook. */
export type Hook = (exchange: Exchange) => Promise<Answer | undefined>;

/** Lets the layers above the proxy answer for endpoints of its table, by name. Their answers get the last check too. */
export class FederationHooks {
  private readonly hooks = new Map<string, Hook>();

  /** In observe mode the hook runs but its answer is not sent, unless the endpoint is Lethe's `own`. */
  add(endpoint: string, hook: Hook): void {
    if (this.hooks.has(endpoint)) throw new Error(`The endpoint ${endpoint} has a hook already`);
    this.hooks.set(endpoint, hook);
  }

  get(endpoint: string): Hook | undefined {
    return this.hooks.get(endpoint);
  }
}
