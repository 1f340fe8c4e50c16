interface SharedCache<T> {
  get(key: string): T | undefined;
  set(key: string, value: NoInfer<T>): unknown;
}

/** A request's results by event ID, in front of a shared cache that may drop them while the request still needs them. */
export class Memo<T extends object | string> {
  private readonly own = new Map<string, T>();
  private readonly unshared = new Set<string>();

  constructor(
    private readonly shared: SharedCache<T>,
    private readonly prefix: string,
  ) {}

  get(id: string): T | undefined {
    const value = this.own.get(id) ?? this.shared.get(this.prefix + id);
    if (value !== undefined) this.own.set(id, value);
    return value;
  }

  has(id: string): boolean {
    return this.get(id) !== undefined;
  }

  set(id: string, value: T): void {
    this.own.set(id, value);
    this.unshared.delete(id);
    this.shared.set(this.prefix + id, value);
  }

  /** For a result that other requests must not rely on. */
  setPrivately(id: string, value: T): void {
    this.own.set(id, value);
    this.unshared.add(id);
  }

  isPrivate(id: string): boolean {
    return this.unshared.has(id);
  }
}
