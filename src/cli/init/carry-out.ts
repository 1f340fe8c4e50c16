import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf, OperatorError } from "../../util/errors.js";
import { createPrivateFile } from "../../util/private-file.js";
import { registerAdmin } from "./admin-account.js";
import { configText } from "./config-text.js";
import { isTaken, type Plan } from "./plan.js";

/** Says what it did. The config comes last, so that a run which fails can simply be repeated. */
export async function carryOut(plan: Plan): Promise<string[]> {
  const { token, key, out } = plan;
  const done: string[] = [];
  if (token.source === "registration") {
    const account = await registerAdmin(plan.clientUrl ?? plan.url, token.secret);
    create(token.path, `${account.token}\n`);
    done.push(`Registered ${account.userId} as a server admin.`);
  }
  if (key.content !== undefined) create(key.path, key.content);
  create(out, configText(plan));
  return [...done, `Wrote ${out}.`];
}

function create(path: string, content: string): void {
  if (isTaken(path)) throw new OperatorError(`${path} has appeared meanwhile, and is left as it is.`);
  try {
    mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
    createPrivateFile(path, content);
  } catch (error) {
    throw new OperatorError(`Cannot write ${path}: ${messageOf(error)}.`);
  }
}
