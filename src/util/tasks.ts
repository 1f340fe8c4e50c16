/** How far one piece of long work has come. */
export interface TaskProgress {
  /** A fixed text that names no user and no room: "Reading rooms". */
  readonly label: string;
  readonly done: number;
  /** Null if the amount is not known beforehand. */
  readonly total: number | null;
}

/** Counts `steps` more as done. `total` is for work whose amount becomes known on the way. */
export type Advance = (steps?: number, total?: number) => void;

/** The long work that is under way in this process, for commands to show. */
export class Tasks {
  readonly #running = new Set<{ label: string; done: number; total: number | null }>();

  /** Lists `work` for as long as it runs. */
  async run<T>(label: string, total: number | null, work: (advance: Advance) => Promise<T>): Promise<T> {
    const task = { label, done: 0, total };
    this.#running.add(task);
    try {
      return await work((steps = 1, newTotal) => {
        task.done += steps;
        task.total = newTotal ?? task.total;
      });
    } finally {
      this.#running.delete(task);
    }
  }

  /** Oldest first. Tasks with one label are added up. */
  list(): TaskProgress[] {
    const sums = new Map<string, TaskProgress>();
    for (const { label, done, total } of this.#running) {
      const sum = sums.get(label) ?? { done: 0, total: 0 };
      const known = total !== null && sum.total !== null;
      sums.set(label, { label, done: sum.done + done, total: known ? sum.total + total : null });
    }
    return [...sums.values()];
  }
}
