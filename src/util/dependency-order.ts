import { Pace } from "./pace.js";

export interface Work {
  isDone(id: string): boolean;
  dependencies(id: string): Promise<readonly string[]>;
  /** Called after each dependency is done, except one that closes a cycle. */
  finish(id: string): Promise<void>;
}

/** Finishes the roots and all that they depend on, dependencies first. Chains can be far deeper than the call stack. */
export async function inDependencyOrder(roots: readonly string[], work: Work): Promise<void> {
  const pace = new Pace();
  const opened = new Set<string>();
  const stack = roots.map((id) => ({ id, ready: false }));
  for (let top = stack.pop(); top; top = stack.pop()) {
    if (pace.due) await pace.rest();
    const { id } = top;
    if (top.ready) {
      await work.finish(id);
    } else if (!opened.has(id) && !work.isDone(id)) {
      opened.add(id);
      stack.push({ id, ready: true });
      for (const dependency of await work.dependencies(id)) stack.push({ id: dependency, ready: false });
    }
  }
}
