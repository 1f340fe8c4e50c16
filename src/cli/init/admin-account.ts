// Synapse's admin API, "Shared-Secret Registration".
import { createHmac, randomBytes } from "node:crypto";
import { z } from "zod";
import { Upstream } from "../../homeserver/upstream.js";
import { OperatorError } from "../../util/errors.js";
import { CHECK_LIMITS, jsonOf } from "../checks/check.js";

export interface AdminAccount {
  readonly userId: string;
  readonly token: string;
}

const REGISTER = "/_synapse/admin/v1/register";
/** Synapse does not hold a bot to its consent notice, nor let one found the rooms that new users join. */
const USER_TYPE = "bot";
const WAY_OUT = "Or give --admin-token-file, or --no-admin-token. Nothing was written.";

const answerSchema = z
  .object({ nonce: z.string(), user_id: z.string(), access_token: z.string(), errcode: z.string() })
  .partial()
  .catch({});

/** Makes a new server admin for Lethe. Its password is thrown away, so the token is the only way in. */
export async function registerAdmin(url: string, secret: string): Promise<AdminAccount> {
  const upstream = new Upstream(url, CHECK_LIMITS);
  async function call(content?: object) {
    const body = content && Buffer.from(JSON.stringify(content));
    const answer = await upstream
      .fetch({ method: body ? "POST" : "GET", path: REGISTER, headers: ["content-type", "application/json"], body })
      .catch(() => {
        throw new OperatorError(
          `Cannot reach Synapse at ${url}. Start it, or correct that with --homeserver-url. ${WAY_OUT}`,
        );
      });
    return { status: answer.status, ...answerSchema.parse(jsonOf(answer)) };
  }

  async function register(username: string) {
    const first = await call();
    const { nonce } = first;
    if (nonce === undefined) return first;
    const password = randomBytes(32).toString("hex");
    const mac = createHmac("sha1", secret).update([nonce, username, password, "admin", USER_TYPE].join("\0"));
    return call({ nonce, username, password, admin: true, user_type: USER_TYPE, mac: mac.digest("hex") });
  }

  try {
    let answer = await register("lethe");
    if (answer.errcode === "M_USER_IN_USE") answer = await register(`lethe-${randomBytes(3).toString("hex")}`);
    const { status, user_id: userId, access_token: token } = answer;
    if (userId && token) return { userId, token };
    const advice: Record<number, string> = {
      400: "If you have just set the registration secret, restart Synapse.",
      403: "It runs with another registration secret: give every config file that it reads, or restart it.",
      404: 'Name a listener that has the "client" resource with --client-url.',
    };
    const fix = advice[status] ?? "Its log should say why.";
    throw new OperatorError(`Synapse at ${url} answered ${status} when asked for an admin account. ${fix} ${WAY_OUT}`);
  } finally {
    await upstream.close();
  }
}
