import { isUserId, serverOf } from "../matrix/ids.js";
import { OperatorError } from "../util/errors.js";
import { isGarbled } from "../util/operator-file.js";

export function isId(text: string): boolean {
  return isUserId(text) && !isGarbled(text);
}

export function checkUserId(text: string): string {
  const userId = text.trim();
  if (isId(userId)) return userId;
  throw new OperatorError(`"${text}" is not a Matrix user ID, which looks like @alice:example.org.`);
}

export function checkLocalUserId(text: string, { server_name: serverName }: { server_name: string }): string {
  const userId = checkUserId(text);
  if (serverOf(userId) !== serverName) throw new OperatorError(`${userId} is not a user of ${serverName}.`);
  return userId;
}
