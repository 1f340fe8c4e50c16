import { MatrixError } from "../matrix/errors.js";

export const tooBusy = () =>
  new MatrixError(429, "M_LIMIT_EXCEEDED", "The server is busy. Try again shortly", { retry_after_ms: 1000 });

export const unrecognised = () => new MatrixError(404, "M_UNRECOGNIZED", "Unrecognized request");
