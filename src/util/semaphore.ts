/** Runs at most `size` jobs at a time, in the order they came. */
export class Semaphore {
  private running = 0;
  private readonly queue: (() => void)[] = [];

  constructor(private size: number) {}

  /** Jobs running or waiting. */
  get load(): number {
    return this.running + this.queue.length;
  }

  async run<T>(job: () => Promise<T>): Promise<T> {
    if (this.running < this.size) this.running++;
    else await new Promise<void>((resolve) => this.queue.push(resolve));
    try {
      return await job();
    } finally {
      this.running--;
      this.admit();
    }
  }

  /** Jobs that are running go on, even if there are now too many of them. */
  resize(size: number): void {
    this.size = size;
    this.admit();
  }

  private admit(): void {
    while (this.running < this.size && this.queue.length > 0) {
      this.running++;
      this.queue.shift()?.();
    }
  }
}

/** A semaphore for each key that is in use. */
export class KeyedSemaphore {
  private readonly semaphores = new Map<string, Semaphore>();

  constructor(private readonly size: number) {}

  load(key: string): number {
    return this.semaphores.get(key)?.load ?? 0;
  }

  async run<T>(key: string, job: () => Promise<T>): Promise<T> {
    const semaphore = this.semaphores.get(key) ?? new Semaphore(this.size);
    this.semaphores.set(key, semaphore);
    try {
      return await semaphore.run(job);
    } finally {
      if (semaphore.load === 0 && this.semaphores.get(key) === semaphore) this.semaphores.delete(key);
    }
  }
}
