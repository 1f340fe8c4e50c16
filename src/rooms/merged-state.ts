import { type Fact, stateSlot } from "../rewrite/facts.js";
import { Pace } from "../util/pace.js";
import type { StateLists } from "./reader.js";

/** The state after a room's heads. Where branches disagree the deeper event is taken, and `facts` has both. */
export class MergedState {
  readonly facts = new Map<string, Fact>();
  readonly state = new Map<string, Fact>();

  /** `head` is the branch's last event, if that is state. */
  async addBranch(before: StateLists<Fact>, head: Fact | undefined): Promise<void> {
    const pace = new Pace();
    for (const fact of before.authChain) this.facts.set(fact.id, fact);
    for (const fact of before.state) {
      if (pace.due) await pace.rest();
      this.add(fact, () => false);
    }
    if (head) this.add(head, (rival) => before.state.includes(rival));
  }

  /** For events that the homeserver, which does resolve state, is known to hold as current. */
  resolveTo(ids: readonly string[]): void {
    for (const fact of ids.flatMap((id) => this.facts.get(id) ?? []))
      this.state.set(stateSlot(fact.type, fact.stateKey), fact);
  }

  private add(fact: Fact, follows: (rival: Fact) => boolean): void {
    const slot = stateSlot(fact.type, fact.stateKey);
    const rival = this.state.get(slot);
    this.facts.set(fact.id, fact);
    if (!rival || fact.depth > rival.depth || follows(rival)) this.state.set(slot, fact);
  }
}
