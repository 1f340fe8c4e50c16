import { Agent, request } from "undici";
import { z } from "zod";
import { codeOf } from "../util/errors.js";
import { encoded, HomeserverError } from "./admin-client.js";

export const MAS = "Matrix Authentication Service";

export interface MasOptions {
  /** A listener with the `adminapi` resource. */
  readonly url: string;
  readonly tokenUrl: string;
  readonly clientId: string;
  /** Read for each new token, so that it can be replaced while Lethe runs. */
  clientSecret(): string;
}

export interface MasUser {
  readonly id: string;
  readonly locked: boolean;
  readonly deactivated: boolean;
}

/** What leads from outside to an account: its email addresses, and its links to single sign-on providers. */
export const MAS_IDENTIFIERS = ["user-emails", "upstream-oauth-links"] as const;
export type MasIdentifier = (typeof MAS_IDENTIFIERS)[number];

type Method = "GET" | "POST" | "DELETE";

interface Answer {
  readonly status: number;
  readonly json: unknown;
}

const TIMEOUT_MS = 60_000;
const PER_PAGE = 100;

const grant = z.object({ access_token: z.string(), expires_in: z.number().default(300) });
const apiFailure = z.object({ errors: z.array(z.unknown()) });
const resource = <Attributes>(attributes: z.ZodType<Attributes>) => z.object({ id: z.string(), attributes });
const user = z.object({
  data: resource(
    z.object({ username: z.string(), locked_at: z.string().nullish(), deactivated_at: z.string().nullish() }),
  ),
});
const session = z.object({ data: resource(z.object({ access_token: z.string() })) });
const page = z.object({
  data: z.array(resource(z.record(z.string(), z.unknown()))),
  links: z.object({ next: z.string().nullish() }).optional(),
});

export type MasResource = z.output<typeof page>["data"][number];

/** The admin API of Matrix Authentication Service (MAS), as an OAuth client with the scope `urn:mas:admin`. */
export class MasClient {
  readonly #agent = new Agent({ connections: 4, headersTimeout: TIMEOUT_MS, bodyTimeout: TIMEOUT_MS });
  #token: { readonly value: string; readonly renewAt: number } | undefined;

  constructor(private readonly options: MasOptions) {}

  /** Throws unless the credentials work. */
  async check(): Promise<void> {
    await this.#call("list accounts", "GET", "/users?page[first]=1", page);
  }

  async user(localpart: string): Promise<MasUser | undefined> {
    const action = "look up an account";
    const answer = await this.#ask(action, "GET", encoded`/users/by-username/${localpart}`);
    if (isNotFound(answer)) return undefined;
    const { id, attributes } = read(action, answer, user).data;
    // MAS ignores case here, while `@Ann` and `@ann` are two people to the homeserver.
    if (attributes.username !== localpart) return undefined;
    return { id, locked: Boolean(attributes.locked_at), deactivated: Boolean(attributes.deactivated_at) };
  }

  async setLocked({ id }: MasUser, locked: boolean): Promise<void> {
    const verb = locked ? "lock" : "unlock";
    await this.#call(`${verb} the account`, "POST", encoded`/users/${id}/${verb}`, user);
  }

  /** Ends sign-in at once. MAS has the homeserver deactivate and erase the account later, from its own queue. */
  async deactivate({ id }: MasUser): Promise<void> {
    await this.#call("deactivate the account", "POST", encoded`/users/${id}/deactivate`, user, { skip_erase: false });
  }

  async identifiers({ id }: MasUser, kind: MasIdentifier): Promise<MasResource[]> {
    const all: MasResource[] = [];
    for (let after = ""; ; ) {
      const path = encoded`/${kind}?filter[user]=${id}&page[first]=${PER_PAGE}` + after;
      const { data, links } = await this.#call("list what is linked to the account", "GET", path, page);
      // These get deleted, so a filter that was ignored must not reach other people's.
      all.push(...data.filter(({ attributes }) => attributes.user_id === id));
      const last = data.at(-1);
      if (!links?.next || !last) return all;
      after = encoded`&page[after]=${last.id}`;
    }
  }

  async remove(kind: MasIdentifier, { id }: MasResource): Promise<void> {
    const action = "unlink the account";
    const answer = await this.#ask(action, "DELETE", encoded`/${kind}/${id}`);
    if (!isNotFound(answer)) read(action, answer, z.unknown());
  }

  /** A session with no device, which would be announced to everyone who shares a room with the user. */
  async startSession({ id }: MasUser, lifetimeMs: number): Promise<{ token: string; end(): Promise<unknown> }> {
    const { data } = await this.#call("let Lethe act for a member", "POST", "/personal-sessions", session, {
      actor_user_id: id,
      human_name: "Lethe",
      scope: "urn:matrix:client:api:*",
      expires_in: Math.ceil(lifetimeMs / 1000),
    });
    const end = () => this.#call("end a session", "POST", encoded`/personal-sessions/${data.id}/revoke`, z.unknown());
    return { token: data.attributes.access_token, end };
  }

  close(): Promise<void> {
    return this.#agent.destroy();
  }

  async #call<T>(action: string, method: Method, path: string, schema: z.ZodType<T>, body?: object): Promise<T> {
    return read(action, await this.#ask(action, method, path, body), schema);
  }

  async #ask(action: string, method: Method, path: string, body?: object): Promise<Answer> {
    const url = `${this.options.url}/api/admin/v1${path}`;
    const attempt = async () => {
      const authorization = `Bearer ${await this.#accessToken()}`;
      const headers = { authorization, ...(body && { "content-type": "application/json" }) };
      return this.#send(action, url, { method, headers, body: body && JSON.stringify(body) });
    };
    const answer = await attempt();
    if (answer.status !== 401) return answer;
    this.#token = undefined;
    return attempt();
  }

  async #accessToken(): Promise<string> {
    if (this.#token && performance.now() < this.#token.renewAt) return this.#token.value;
    const { tokenUrl, clientId, clientSecret } = this.options;
    const action = "sign Lethe in";
    // RFC 6749, section 2.3.1: both parts are form-encoded first.
    const basic = Buffer.from(encoded`${clientId}:${clientSecret()}`).toString("base64");
    const answer = await this.#send(action, tokenUrl, {
      method: "POST",
      headers: { authorization: `Basic ${basic}`, "content-type": "application/x-www-form-urlencoded" },
      body: String(new URLSearchParams({ grant_type: "client_credentials", scope: "urn:mas:admin" })),
    });
    if (answer.status !== 200) throw failure(action, answer.status, signInAdvice(answer.status));
    const { access_token: value, expires_in: seconds } = read(action, answer, grant);
    this.#token = { value, renewAt: performance.now() + (seconds * 1000) / 2 };
    return value;
  }

  async #send(
    action: string,
    url: string,
    options: { method: Method; headers: Record<string, string>; body: string | undefined },
  ): Promise<Answer> {
    try {
      const response = await request(url, { ...options, dispatcher: this.#agent });
      return { status: response.statusCode, json: await response.body.json().catch(() => undefined) };
    } catch (error) {
      throw failure(action, 0, codeOf(error) ?? "no answer");
    }
  }
}

/** MAS's own messages name the user, so none is quoted. */
const failure = (action: string, status: number, reason: string) => new HomeserverError(status, reason, action, MAS);

/** A listener without the admin API answers 404 too, and must not pass for one that has no such account. */
const isNotFound = ({ status, json }: Answer) => status === 404 && apiFailure.safeParse(json).success;

function read<T>(action: string, answer: Answer, schema: z.ZodType<T>): T {
  const { status, json } = answer;
  if (status === 404 && !isNotFound(answer)) {
    throw failure(action, status, "not found: homeserver.mas.url needs the adminapi resource, in MAS 1.5 or later");
  }
  if (status < 200 || status > 299) throw failure(action, status, status < 500 ? "refused" : "error");
  const parsed = schema.safeParse(json);
  if (!parsed.success) throw failure(action, 0, "its answer was not understood");
  return parsed.data;
}

function signInAdvice(status: number): string {
  if (status >= 500) return "error";
  if (status === 404) return "not found: set homeserver.mas.token_url to its /oauth2/token";
  if (status === 403) return "refused: list the client in its policy.data.admin_clients";
  return "refused: check client_id and the secret, and that the client uses client_secret_basic";
}
