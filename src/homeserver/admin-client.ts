import { setTimeout as sleep } from "node:timers/promises";
import { Pool } from "undici";
import { z } from "zod";
import { isObject, type JsonObject } from "../matrix/json.js";
import { codeOf } from "../util/errors.js";
import type { AdminToken } from "./admin-token.js";

/** Says what failed without the path or the body, since both name users. */
export class HomeserverError extends Error {
  override readonly name = "HomeserverError";

  /** `status` is 0 when there was no usable answer. */
  constructor(
    readonly status: number,
    readonly errcode: string,
    action: string,
    readonly who = "The homeserver",
  ) {
    super(`${who} failed to ${action} (${status === 0 ? errcode : `${status} ${errcode}`})`);
  }
}

export interface Call<Answer> {
  /** Completes "The homeserver failed to …". */
  readonly action: string;
  readonly method?: "GET" | "POST" | "PUT" | "DELETE";
  readonly path: string;
  readonly body?: object;
  readonly answer: z.ZodType<Answer>;
  /** To act as somebody other than the admin. */
  readonly token?: string;
  readonly signal?: AbortSignal | undefined;
}

const ADMIN = "/_synapse/admin";
const ACCOUNT_LIST = `${ADMIN}/v3/users`;
const RATE_LIMIT_RETRIES = 5;
const ACCOUNTS_PER_PAGE = 1000;
const ONE_ACCOUNT = "deactivated=true&from=0&limit=1";
const TOKEN_CHECK_MS = 2000;

// Older releases give 0 and 1.
const flag = z.union([z.boolean(), z.number()]).transform(Boolean);
const failure = z.object({ errcode: z.string().regex(/^[A-Z_.0-9]{1,64}$/), retry_after_ms: z.number().optional() });
const listedAccount = z.object({ name: z.string(), erased: flag });
const account = listedAccount.extend({
  deactivated: flag,
  locked: flag.default(false),
  user_type: z.string().nullish(),
  threepids: z.array(z.unknown()).default([]),
});
const accountPage = z.object({ users: z.array(listedAccount), next_token: z.unknown().optional() });
const stateEvent = z.object({
  type: z.string(),
  state_key: z.string(),
  sender: z.string(),
  content: z.custom<JsonObject>(isObject),
});

export type Account = z.output<typeof account>;
export type ListedAccount = z.output<typeof listedAccount>;
export type StateEvent = z.output<typeof stateEvent>;

/** A tagged template that percent-encodes each value. */
export function encoded(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  return String.raw({ raw: parts }, ...values.map(encodeURIComponent));
}

/** Undefined where the homeserver knows the endpoint but not the thing asked for. */
export async function unlessNotFound<T>(answer: Promise<T>): Promise<T | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (error instanceof HomeserverError && error.errcode === "M_NOT_FOUND") return undefined;
    throw error;
  }
}

/** Whether the homeserver has no such endpoint, as for uploads with `enable_media_repo: false`. */
export function isUnrecognized(error: unknown): boolean {
  return error instanceof HomeserverError && error.errcode === "M_UNRECOGNIZED";
}

/** Synapse's admin API. */
export class AdminClient {
  readonly #pool: Pool;
  /** Synapse cannot be moved back from Matrix Authentication Service, so this is learnt once. */
  #refusesGuests = false;

  constructor(
    url: string,
    readonly token: AdminToken,
  ) {
    this.#pool = new Pool(url, { connections: 8, headersTimeout: 120_000, bodyTimeout: 120_000 });
  }

  /** One JSON request. Waits out rate limits; every other failure is a `HomeserverError`. */
  async call<Answer>(call: Call<Answer>): Promise<Answer> {
    for (let attempt = 0; ; attempt++) {
      const { status, json } = await this.#sendAuthorized(call);
      if (status === 200) {
        const parsed = call.answer.safeParse(json);
        if (parsed.success) return parsed.data;
        throw new HomeserverError(0, "its answer was not understood", call.action);
      }
      const { errcode = "M_UNKNOWN", retry_after_ms: wait = 1000 } = failure.safeParse(json).data ?? {};
      if (status !== 429 || attempt === RATE_LIMIT_RETRIES) throw new HomeserverError(status, errcode, call.action);
      await sleep(Math.min(Math.max(wait, 100), 30_000), undefined, { signal: call.signal });
    }
  }

  /** `guests` are left out regardless under Matrix Authentication Service, where Synapse will not list them. */
  async listAccounts(
    deactivated: boolean,
    from: number,
    signal?: AbortSignal,
    { guests = true } = {},
  ): Promise<{ accounts: ListedAccount[]; more: boolean }> {
    const query = `deactivated=${deactivated}&from=${from}&limit=${ACCOUNTS_PER_PAGE}`;
    const page = await this.#listAccounts(query, guests, signal);
    return { accounts: page.users, more: page.next_token != null && page.users.length > 0 };
  }

  /** True only of a Synapse that delegates to Matrix Authentication Service. */
  async refusesToListGuests(): Promise<boolean> {
    if (!this.#refusesGuests) await this.#listAccounts(ONE_ACCOUNT, true);
    return this.#refusesGuests;
  }

  /** Asks the homeserver, and gives `AdminToken.problem`: the last that is known, if there is no answer. */
  async tokenProblem(): Promise<string | undefined> {
    await this.#listAccounts(ONE_ACCOUNT, false, AbortSignal.timeout(TOKEN_CHECK_MS)).catch(() => {});
    return this.token.problem;
  }

  account(userId: string): Promise<Account | undefined> {
    const path = ADMIN + encoded`/v2/users/${userId}`;
    return unlessNotFound(this.call({ action: "look up an account", path, answer: account }));
  }

  /** Rooms that the user has left too, unless the whole server has left them or Synapse is older than 1.145. */
  async roomsOf(userId: string): Promise<string[]> {
    try {
      const { memberships } = await this.call({
        action: "list a user's rooms",
        path: ADMIN + encoded`/v1/users/${userId}/memberships`,
        answer: z.object({ memberships: z.record(z.string(), z.unknown()) }),
      });
      return Object.keys(memberships);
    } catch (error) {
      if (isUnrecognized(error)) return this.joinedRooms(userId);
      throw error;
    }
  }

  async joinedRooms(userId: string): Promise<string[]> {
    const path = ADMIN + encoded`/v1/users/${userId}/joined_rooms`;
    const answer = z.object({ joined_rooms: z.array(z.string()) });
    return (await this.call({ action: "list a user's joined rooms", path, answer })).joined_rooms;
  }

  /** Deactivates and erases. Says whether every identity server confirmed that it unbound the user's addresses. */
  async deactivate(userId: string): Promise<boolean> {
    const { id_server_unbind_result: result } = await this.call({
      action: "deactivate the account",
      method: "POST",
      path: ADMIN + encoded`/v1/deactivate/${userId}`,
      body: { erase: true },
      answer: z.object({ id_server_unbind_result: z.string().optional() }),
    });
    return result === "success";
  }

  /** With `DELETE`, removes one page of uploads and says how many that was. With `GET`, counts them all. */
  async uploads(method: "GET" | "DELETE", userId: string): Promise<number> {
    const { total } = await this.call({
      action: method === "GET" ? "count uploads" : "delete uploads",
      method,
      path: ADMIN + encoded`/v1/users/${userId}/media?limit=${method === "GET" ? 1 : 100}`,
      answer: z.object({ total: z.number() }),
    });
    return total;
  }

  /** Empty for a room that the whole server has left, and undefined for one it does not hold. */
  async roomState(roomId: string, type?: string): Promise<StateEvent[] | undefined> {
    const path = ADMIN + encoded`/v1/rooms/${roomId}/state` + (type ? encoded`?type=${type}` : "");
    const answer = z.object({ state: z.array(stateEvent) });
    return (await unlessNotFound(this.call({ action: "read a room's state", path, answer })))?.state;
  }

  close(): Promise<void> {
    return this.#pool.destroy();
  }

  async #listAccounts(query: string, guests: boolean, signal?: AbortSignal): Promise<z.output<typeof accountPage>> {
    const withGuests = guests && !this.#refusesGuests;
    try {
      // Locked accounts are left out by default.
      const path = `${ACCOUNT_LIST}?${query}&locked=true&guests=${withGuests}`;
      return await this.call({ action: "list accounts", path, answer: accountPage, signal });
    } catch (error) {
      if (!(withGuests && error instanceof HomeserverError && error.status === 400)) throw error;
      const page = await this.#listAccounts(query, false, signal);
      this.#refusesGuests = true;
      return page;
    }
  }

  async #sendAuthorized(call: Call<unknown>): Promise<{ status: number; json: unknown }> {
    if (call.token !== undefined) return this.#send(call, call.token);
    const { value } = this.token;
    const answer = await this.#send(call, value);
    const { status } = answer;
    // Elsewhere a 403 may be about the request, and a 200 may need no admin.
    const provesRights = call.path.startsWith(ACCOUNT_LIST);
    if (status === 200 && provesRights) this.token.accepted(value);
    const refused = status === 401 || (status === 403 && provesRights);
    return refused && this.token.refused(value, status) ? this.#sendAuthorized(call) : answer;
  }

  async #send({ action, method = "GET", path, body, signal }: Call<unknown>, token: string) {
    try {
      const response = await this.#pool.request({
        method,
        path,
        signal,
        headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
        body: body && JSON.stringify(body),
      });
      return { status: response.statusCode, json: await response.body.json().catch(() => undefined) };
    } catch (error) {
      throw new HomeserverError(0, codeOf(error) ?? "no answer", action);
    }
  }
}
