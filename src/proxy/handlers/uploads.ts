import { MatrixError } from "../../matrix/errors.js";
import { type Answer, errorAnswer } from "../answer.js";
import { nobodyErased } from "../deps.js";
import type { Exchange } from "../exchange.js";
import type { Handler } from "./handler.js";

const mayHideUploads = (exchange: Exchange) => exchange.deps.uploads !== undefined && !nobodyErased(exchange);

/** An erased user's upload is answered like a file that is not there, whoever asks. */
async function hideUpload(exchange: Exchange): Promise<Answer | undefined> {
  if (!(await exchange.deps.uploads?.has(exchange.param("mediaId")))) return undefined;
  const [path] = exchange.request.target.split("?");
  const answer = errorAnswer(new MatrixError(404, "M_NOT_FOUND", `Not found '${path}'`));
  return { ...answer, headers: { ...answer.headers, "access-control-allow-origin": "*", "cache-control": "no-store" } };
}

export const media: Handler = {
  async admit(exchange) {
    if (!mayHideUploads(exchange)) return undefined;
    // Before the look-up, so that an unsigned request gets the same 401 for every file.
    await exchange.caller();
    return hideUpload(exchange);
  },
};

/** The old paths take no signature. */
export const legacyMedia: Handler = {
  admit: async (exchange) => (mayHideUploads(exchange) ? hideUpload(exchange) : undefined),
};
