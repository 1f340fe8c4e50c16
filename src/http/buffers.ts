/** One request's part of a `Buffers`. */
export interface Claim {
  /** Raises the claim to `size` bytes. False if there is no room. */
  grow(size: number): boolean;
  release(): void;
}

/**
 * Bounds the bytes that requests hold in memory together. No holder gets more than half, except for a single body, and
 * small bodies are always taken, so that ordinary traffic goes on when large ones have used up the rest.
 */
export class Buffers {
  private total = 0;
  private readonly byHolder = new Map<string, number>();

  constructor(
    private readonly capacity: number,
    private readonly small: number,
  ) {}

  claim(holder: string): Claim {
    let claimed = 0;
    const resize = (size: number) => {
      const held = (this.byHolder.get(holder) ?? 0) + size - claimed;
      if (held > 0) this.byHolder.set(holder, held);
      else this.byHolder.delete(holder);
      this.total += size - claimed;
      claimed = size;
    };
    return {
      grow: (size) => {
        if (size <= this.small) return true;
        const others = (this.byHolder.get(holder) ?? 0) - claimed;
        const fits =
          this.total - claimed + size <= this.capacity && (others === 0 || others + size <= this.capacity / 2);
        resize(fits ? size : 0);
        return fits;
      },
      release: () => claimed > 0 && resize(0),
    };
  }
}
