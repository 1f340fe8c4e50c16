import { type Advance, type TaskProgress, Tasks } from "../util/tasks.js";

/** Work that ends sooner than this shows nothing. */
const QUIET_MS = 1000;
const REDRAW_MS = 250;
const ERASE_LINE = "\r\x1b[K";
const BAR_COLUMNS = 10;
const DEFAULT_COLUMNS = 80;

type Terminal = Pick<NodeJS.WriteStream, "isTTY" | "columns" | "write">;
type Source = () => Promise<readonly TaskProgress[]>;

function bar(share: number): string {
  return "#".repeat(Math.floor(Math.min(share, 1) * BAR_COLUMNS)).padEnd(BAR_COLUMNS, "-");
}

function describe({ label, done, total }: TaskProgress): string {
  if (total) return `${label} [${bar(done / total)}] ${done}/${total}`;
  return done > 0 ? `${label}: ${done}` : label;
}

/** One line that says how far work has come, and is gone when it ends. Off a terminal nothing is written or asked. */
export class ProgressLine {
  readonly #own = new Tasks();
  readonly #sources = new Set<Source>();
  #watched = 0;
  #timer: NodeJS.Timeout | undefined;
  #drawn = false;

  constructor(private readonly terminal: Terminal) {}

  /** Shows work that this process does. Ask no question inside it. */
  show<T>(label: string, total: number | null, work: (advance: Advance) => Promise<T>): Promise<T> {
    return this.#watch(() => this.#own.run(label, total, work));
  }

  /** Shows what `source` reports while `work` lasts. */
  async follow<T>(source: Source, work: () => Promise<T>): Promise<T> {
    this.#sources.add(source);
    try {
      return await this.#watch(work);
    } finally {
      this.#sources.delete(source);
    }
  }

  /** Makes way for other output. The line comes back below it. */
  clear(): void {
    if (this.#drawn) this.terminal.write(ERASE_LINE);
    this.#drawn = false;
  }

  async #watch<T>(work: () => Promise<T>): Promise<T> {
    if (!this.terminal.isTTY || process.env.TERM === "dumb") return work();
    if (this.#watched++ === 0) this.#drawAfter(QUIET_MS, Date.now());
    try {
      return await work();
    } finally {
      if (--this.#watched === 0) {
        clearTimeout(this.#timer);
        this.#timer = undefined;
        this.clear();
      }
    }
  }

  #drawAfter(delay: number, startedAt: number): void {
    const timer = setTimeout(async () => {
      // A server of an earlier release reports nothing, and a command must not fail for that.
      const reported = await Promise.all([...this.#sources].map((source) => source().catch(() => [])));
      if (this.#timer !== timer) return;
      this.#draw([...this.#own.list(), ...reported.flat()], Date.now() - startedAt);
      this.#drawAfter(REDRAW_MS, startedAt);
    }, delay);
    this.#timer = timer;
  }

  #draw(tasks: readonly TaskProgress[], elapsed: number): void {
    const text = `[${Math.floor(elapsed / 1000)} s] ${tasks.map(describe).join("; ") || "Working"}`;
    // A line that wraps could not be erased.
    const width = (this.terminal.columns || DEFAULT_COLUMNS) - 1;
    this.terminal.write(ERASE_LINE + text.replace(/\p{C}/gu, "?").slice(0, width));
    this.#drawn = true;
  }
}

export const progress = new ProgressLine(process.stderr);
