import { mapStrings } from "../../matrix/json.js";
import { parseAnswer } from "../../rooms/reader.js";
import { encode, rewritten, unchanged } from "../answer.js";
import type { Handler } from "./handler.js";

/**
 * The reason for rejecting an event can name a user. Blocking the answer would make the sender repeat the transaction
 * for ever, so only the reason goes.
 */
export const transactionResults: Handler = {
  leavesBodyUnparsed: true,
  async rewrite({ deps: { names } }, answer) {
    if (answer.status !== 200 || !answer.body.includes('"error"') || !names.anyIn(answer.body.toString())) {
      return unchanged(answer);
    }
    const results = mapStrings(parseAnswer(answer.body), (text) => (names.anyIn(text) ? "Rejected" : text));
    return rewritten(answer, encode(results), []);
  },
};
