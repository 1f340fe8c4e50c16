/** A problem that the operator can mend. Its message names the fix, and is printed without a stack trace. */
export class OperatorError extends Error {
  override readonly name = "OperatorError";
}

export function messageOf(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  // A refused connection to a name with several addresses is an AggregateError with an empty message.
  return error.message || codeOf(error) || error.name;
}

/** The `code` that Node, undici and the database drivers put on their errors. */
export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === "string" ? code : undefined;
}
