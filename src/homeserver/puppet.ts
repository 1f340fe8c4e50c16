import { z } from "zod";
import { type AdminClient, type Call, encoded } from "./admin-client.js";

const CLIENT = "/_matrix/client/v3";
/** In case the logout never happens. */
export const SESSION_LIFETIME = 60 * 60_000;

/**
 * Acts in a local user's name through the client API; `Accounts.actAs` gives one. Send events with `POST` and no
 * transaction ID: under Matrix Authentication Service, Synapse fails on one from a session that has no device.
 */
export class Puppet {
  /** With no token, it is the admin. */
  constructor(
    private readonly admin: AdminClient,
    private readonly token: string | undefined,
  ) {}

  static async adminUserId(admin: AdminClient): Promise<string> {
    const answer = z.object({ user_id: z.string() });
    return (await admin.call({ action: "name the admin", path: `${CLIENT}/account/whoami`, answer })).user_id;
  }

  /** Synapse's own way to get a user's token, which is off under Matrix Authentication Service. */
  static async signIn(admin: AdminClient, userId: string): Promise<{ token: string; end(): Promise<unknown> }> {
    const { access_token: token } = await admin.call({
      action: "let Lethe act for a member",
      method: "POST",
      path: encoded`/_synapse/admin/v1/users/${userId}/login`,
      body: { valid_until_ms: Date.now() + SESSION_LIFETIME },
      answer: z.object({ access_token: z.string() }),
    });
    return { token, end: () => new Puppet(admin, token).send("log out", "POST", "/logout") };
  }

  /** `path` is under the client API's prefix. */
  call<Answer>(call: Call<Answer>): Promise<Answer> {
    return this.admin.call({ ...call, path: CLIENT + call.path, token: this.token });
  }

  async send(action: string, method: "POST" | "PUT" | "DELETE", path: string, body: object = {}): Promise<void> {
    await this.call({ action, method, path, body, answer: z.unknown() });
  }

  setState(roomId: string, type: string, content: object, stateKey = ""): Promise<void> {
    return this.send(`set ${type}`, "PUT", encoded`/rooms/${roomId}/state/${type}/${stateKey}`, content);
  }
}
