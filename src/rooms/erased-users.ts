/** An erased user as the store knows them: by a keyed hash, never by ID. */
export interface ErasedUser {
  readonly hash: string;
  /** When Lethe began to enforce the erasure, in milliseconds since the epoch. */
  readonly cutOff: number;
  /** Cancelled or reactivated. Still known, because servers that hold stand-ins keep their view. */
  readonly lifted: boolean;
}

/** What the request path needs of the erasure registry. Every member answers from memory. */
export interface ErasedUsers {
  /** Changes whenever an erasure is added, lifted or renewed. */
  readonly generation: number;
  /** How many erasures there are, lifted ones included. */
  readonly size: number;
  /** Why this copy cannot be relied on, if it cannot. */
  readonly problem: string | undefined;
  find(userId: string): ErasedUser | undefined;
  findByHash(hash: string): ErasedUser | undefined;
  /** A user's keyed hash, from a cache of the IDs that were met lately. */
  cachedHashOf(userId: string): string;
  /** The hashes of the erasures that were added, lifted or renewed after this generation. Undefined if that is long ago. */
  changedSince(generation: number): string[] | undefined;
  /** Throws a 503 `MatrixError` while this copy may be behind the store. */
  assertCurrent(): void;
}
