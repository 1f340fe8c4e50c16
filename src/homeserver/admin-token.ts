/** Long enough that a busy client does not read the file for every request. */
const READ_AGAIN_AFTER_MS = 1000;

/** The operator's admin token, which may be revoked or replaced while Lethe runs. */
export class AdminToken {
  #value: string;
  #readAt = performance.now();
  #refusedWith: 401 | 403 | undefined;

  /** `read` throws if there is no usable token, which only the first time is an error. */
  constructor(private readonly read: () => string) {
    this.#value = read();
  }

  get value(): string {
    if (performance.now() - this.#readAt >= READ_AGAIN_AFTER_MS) this.#readAgain();
    return this.#value;
  }

  /** What is wrong and how to mend it, if the homeserver refused the token when it was last used. */
  get problem(): string | undefined {
    if (!this.#refusedWith) return undefined;
    const what =
      this.#refusedWith === 401
        ? "The homeserver no longer accepts the admin token"
        : "The admin token's account is not a server admin";
    return (
      `${what}, so erasures made there go unnoticed, deletions wait, and other servers are refused most uploads. ` +
      "Put a server admin's current token in the file at homeserver.admin_token_path; Lethe reads it without a restart."
    );
  }

  accepted(value: string): void {
    if (value === this.#value) this.#refusedWith = undefined;
  }

  /** Says whether there is another token to try. */
  refused(value: string, status: 401 | 403): boolean {
    this.#readAgain();
    if (value !== this.#value) return true;
    this.#refusedWith = status;
    return false;
  }

  #readAgain(): void {
    this.#readAt = performance.now();
    try {
      this.#value = this.read();
    } catch {
      // A file that is being replaced is missing or empty for a moment, and the token in hand may still be good.
    }
  }
}
