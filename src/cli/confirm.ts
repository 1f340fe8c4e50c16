import { createInterface } from "node:readline";
import { OperatorError } from "../util/errors.js";

/** Asks, and throws unless the answer is yes. `otherwise` says what then stands: "Nobody was erased". */
export async function confirm(otherwise: string): Promise<void> {
  process.stderr.write("Go ahead? [y/N] ");
  const input = createInterface({ input: process.stdin });
  const { value: answer = "" } = await input[Symbol.asyncIterator]().next();
  input.close();
  if (!/^y(es)?$/i.test(answer.trim())) throw new OperatorError(`${otherwise}. Give --yes to skip the question.`);
}
