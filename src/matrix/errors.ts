/** An error in the shape that Matrix APIs answer with. The message may reach another server, so it names no one. */
export class MatrixError extends Error {
  override readonly name = "MatrixError";

  constructor(
    readonly status: number,
    readonly errcode: string,
    message: string,
    readonly extra: Readonly<Record<string, string | number>> = {},
  ) {
    super(message);
  }

  toJSON(): { errcode: string; error: string; [key: string]: string | number } {
    return { errcode: this.errcode, error: this.message, ...this.extra };
  }
}

/** Quotes none of the input, unlike `JSON.parse`'s own error: the input may be somebody's message. */
export function notJson(): MatrixError {
  return new MatrixError(400, "M_NOT_JSON", "The body is not valid JSON");
}

export function badJson(message: string): MatrixError {
  return new MatrixError(400, "M_BAD_JSON", message);
}
