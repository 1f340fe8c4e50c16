// Homeservers differ in what they say of a user who never existed, and settings change it. So Lethe asks the homeserver
// about a made-up user, and gives a stranger that answer under the erased user's name.
import { randomBytes } from "node:crypto";
import { type UpstreamAnswer, unreadableAnswer } from "../../homeserver/upstream.js";
import { serverOf } from "../../matrix/ids.js";
import { isObject, type Json, mapStrings, objectAt, valueAt } from "../../matrix/json.js";
import { parseAnswer } from "../../rooms/reader.js";
import { type Answer, encode, unchanged } from "../answer.js";
import { nobodyErased } from "../deps.js";
import type { Exchange } from "../exchange.js";
import { callerKnows } from "../last-check.js";
import type { Handler } from "./handler.js";

const V1 = "/_matrix/federation/v1";

const madeUpUser = ({ deps }: Exchange) => `@${randomBytes(16).toString("hex")}:${deps.serverName}`;

/** A refusal is about the caller or the request, not the user, so it stands. */
const isRefusal = ({ status }: UpstreamAnswer) => status !== 200 && status !== 404;

async function hiddenAmong(exchange: Exchange, texts: Iterable<string>): Promise<string[]> {
  const hidden: string[] = [];
  for (const text of new Set(texts)) {
    const local = text.startsWith("@") && serverOf(text) === exchange.deps.serverName;
    if (local && !(await callerKnows(exchange, text))) hidden.push(text);
  }
  return hidden;
}

/** Within the caller's share: all such requests draw on the homeserver's one rate limit for Lethe. */
async function askAboutNobody(exchange: Exchange, method: string, path: string, body?: Json): Promise<UpstreamAnswer> {
  await exchange.waitForTurn();
  const answer = await exchange.deps.client.request(method, path, body);
  if (isRefusal(answer)) throw unreadableAnswer();
  return answer;
}

/** For an answer that is all about one user. */
async function asNobody(
  exchange: Exchange,
  real: UpstreamAnswer,
  asked: readonly string[],
  pathFor: (userId: string) => string,
) {
  const [userId] = nobodyErased(exchange) ? [] : await hiddenAmong(exchange, asked);
  if (userId === undefined || isRefusal(real)) return unchanged(real);
  const nobody = madeUpUser(exchange);
  const answer = await askAboutNobody(exchange, "GET", pathFor(encodeURIComponent(nobody)));
  const text = answer.body.toString().replaceAll(nobody, () => JSON.stringify(userId).slice(1, -1));
  return unchanged({ ...answer, body: Buffer.from(text) });
}

/** For an answer whose members are tables by user ID. The other users' entries stay, and so does the order. */
function entriesAsNobody(questionAbout: (userId: string) => Json): Handler {
  // A claim uses keys up, so one that could not be checked must not reach the homeserver.
  const admit = async ({ deps }: Exchange) => void deps.erased.assertCurrent();
  const rewrite = async (exchange: Exchange, real: UpstreamAnswer): Promise<Answer> => {
    if (real.status !== 200 || nobodyErased(exchange)) return unchanged(real);
    const texts: string[] = [];
    mapStrings(exchange.content ?? null, (text) => {
      texts.push(text);
      return text;
    });
    const hidden = await hiddenAmong(exchange, texts);
    if (hidden.length === 0) return unchanged(real);
    const nobody = madeUpUser(exchange);
    const [path = ""] = exchange.request.target.split("?");
    const model = parseAnswer((await askAboutNobody(exchange, "POST", path, questionAbout(nobody))).body);
    const tables = parseAnswer(real.body);
    if (!isObject(tables)) throw unreadableAnswer();
    for (const [name, table] of Object.entries(tables)) {
      const entry = valueAt(objectAt(model, name), nobody);
      if (!isObject(table)) continue;
      for (const userId of hidden) {
        if (entry === undefined) delete table[userId];
        else table[userId] = entry;
      }
    }
    return { ...unchanged(real), body: encode(tables) };
  };
  return { admit, rewrite };
}

export const profile: Handler = {
  rewrite(exchange, real) {
    const { target } = exchange.request;
    // Synapse also takes a semicolon between parameters.
    const query = new URLSearchParams(target.slice(target.indexOf("?") + 1).replaceAll(";", "&"));
    const asked = [...query.getAll("user_id"), ...exchange.query.getAll("user_id")];
    const field = query.has("field") ? `&field=${encodeURIComponent(query.get("field") ?? "")}` : "";
    return asNobody(exchange, real, asked, (userId) => `${V1}/query/profile?user_id=${userId}${field}`);
  },
};

export const devices: Handler = {
  rewrite: (exchange, real) =>
    asNobody(exchange, real, [exchange.param("userId")], (userId) => `${V1}/user/devices/${userId}`),
};

export const keysQuery = entriesAsNobody((userId) => ({ device_keys: { [userId]: [] } }));
export const keysClaim = entriesAsNobody((userId) => ({
  one_time_keys: { [userId]: { DEVICE: "signed_curve25519" } },
}));
export const accountStatus = entriesAsNobody((userId) => ({ user_ids: [userId] }));
