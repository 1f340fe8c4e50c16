import type { ErasedUploads } from "../../erasure/uploads.js";
import { MatrixError } from "../../matrix/errors.js";
import { errorAnswer } from "../answer.js";
import type { Hook } from "../hooks.js";
import { nobodyErased } from "../room-work.js";

/** An erased user's upload is answered like a file that is not there, whoever asks. */
export function hideUploads(uploads: Pick<ErasedUploads, "has">): Hook {
  return async (exchange) => {
    if (nobodyErased(exchange)) return undefined;
    // Before the look-up, so that an unsigned request gets the same 401 for every file.
    if (exchange.route.endpoint.name === "media") await exchange.caller();
    if (!(await uploads.has(exchange.param("mediaId")))) return undefined;
    const [path] = exchange.request.target.split("?");
    const answer = errorAnswer(new MatrixError(404, "M_NOT_FOUND", `Not found '${path}'`));
    return {
      ...answer,
      headers: { ...answer.headers, "access-control-allow-origin": "*", "cache-control": "no-store" },
    };
  };
}
