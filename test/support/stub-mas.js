// A stub of Matrix Authentication Service, written from its API description. A real Synapse can delegate to it.
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { tryParse } from "./http.js";
import { scratchDir } from "./processes.js";

export const CLIENT_SCOPE = "urn:matrix:client:api:*";
const API = "/api/admin/v1/";
const CLIENT_ID = "01J44QC8BCY7FCFM7WGHQGKMTJ";
/** With characters that the Authorization header must encode. */
const CLIENT_SECRET = "s3cret:+%/";

const secret = () => randomBytes(16).toString("hex");
const failure = (status, title) => [status, { errors: [{ title }] }];
const now = () => new Date().toISOString();

/** `tellHomeserver(endpoint, body)` stands for a call to Synapse's /_synapse/mas API. */
export async function startStubMas(tellHomeserver) {
  const mas = new StubMas(tellHomeserver);
  await once(mas.server.listen(0, "127.0.0.1"), "listening");
  mas.url = `http://127.0.0.1:${mas.server.address().port}`;
  const secretPath = join(scratchDir("mas"), "client.secret");
  writeFileSync(secretPath, `${CLIENT_SECRET}\n`);
  /** For `homeserver.mas`. */
  mas.settings = { url: mas.url, client_id: CLIENT_ID, client_secret_path: secretPath };
  return mas;
}

class StubMas {
  /** What Synapse and MAS share. */
  sharedSecret = secret();
  /** Resources by kind, each a map of attributes by ID. */
  held = Object.fromEntries(
    ["users", "user-emails", "upstream-oauth-links", "personal-sessions"].map((kind) => [kind, new Map()]),
  );
  adminTokens = new Set();
  /** While true, deactivations wait in `queue` for `runQueue`. */
  paused = false;
  queue = [];
  requests = [];
  server = createServer((request, response) => this.#serve(request, response));
  #sessions = new Map();
  #lastId = 0;

  constructor(tellHomeserver) {
    this.tellHomeserver = tellHomeserver;
  }

  add(kind, attributes) {
    const id = String(++this.#lastId).padStart(26, "0");
    this.held[kind].set(id, { created_at: now(), ...attributes });
    return id;
  }

  /** A user with an email address and a single sign-on link. Gives their ID in MAS. */
  addUser(username) {
    const id = this.add("users", { username, locked_at: null, deactivated_at: null, admin: false });
    this.add("user-emails", { user_id: id, email: `${username}@mail.test` });
    this.add("upstream-oauth-links", { user_id: id, provider_id: "provider", subject: `sso-${username}` });
    return id;
  }

  user(id) {
    return this.held.users.get(id);
  }

  ownedBy(id, kind) {
    return [...this.held[kind]].filter(([, { user_id }]) => user_id === id);
  }

  /** An access token, or undefined if the user may not sign in. */
  signIn(id, scope = CLIENT_SCOPE) {
    if (this.user(id).locked_at || this.user(id).deactivated_at) return undefined;
    return this.#tokenFor({ actor_user_id: id, scope });
  }

  deactivate(id, erase) {
    this.user(id).deactivated_at ??= now();
    this.queue.push(async () => {
      for (const [emailId] of this.ownedBy(id, "user-emails")) this.held["user-emails"].delete(emailId);
      await this.tellHomeserver("delete_user", { localpart: this.user(id).username, erase });
    });
    if (!this.paused) setTimeout(() => this.runQueue(), 100);
  }

  async runQueue() {
    for (const job of this.queue.splice(0)) await job();
  }

  changes() {
    return this.requests.filter((line) => line.includes(API) && !line.startsWith("GET"));
  }

  close() {
    this.server.close().closeAllConnections();
  }

  #tokenFor(session) {
    const token = `mat_${secret()}`;
    this.#sessions.set(token, session);
    return token;
  }

  async #serve(request, response) {
    const text = Buffer.concat(await request.toArray()).toString();
    this.requests.push(`${request.method} ${request.url}`);
    const [status, json] = this.#answer(request, text);
    response.writeHead(status, { "content-type": "application/json" }).end(JSON.stringify(json));
  }

  #answer({ method, url, headers: { authorization = "" } }, text) {
    const { pathname, searchParams: query } = new URL(url, this.url);
    const [, credential] = authorization.split(" ");
    if (pathname === "/.well-known/openid-configuration") {
      return [200, { issuer: `${this.url}/`, account_management_uri: `${this.url}/account/` }];
    }
    if (pathname === "/oauth2/token") return this.#grant(credential, new URLSearchParams(text));
    if (pathname === "/oauth2/introspect") {
      return credential === this.sharedSecret ? this.#introspect(new URLSearchParams(text).get("token")) : [401];
    }
    if (!pathname.startsWith(API)) return [404];
    if (!this.adminTokens.has(credential)) return failure(401, "Unknown access token");
    return this.#admin(method, pathname.slice(API.length).split("/").map(decodeURIComponent), query, tryParse(text));
  }

  #grant(credential, form) {
    const [id, password] = Buffer.from(credential, "base64").toString().split(":").map(decodeURIComponent);
    if (id !== CLIENT_ID || password !== CLIENT_SECRET) return [401, { error: "invalid_client" }];
    if (form.get("grant_type") !== "client_credentials") return [400, { error: "unsupported_grant_type" }];
    const token = secret();
    if (form.get("scope") === "urn:mas:admin") this.adminTokens.add(token);
    return [200, { access_token: token, token_type: "Bearer", expires_in: 300 }];
  }

  #introspect(token) {
    const session = this.#sessions.get(token);
    const user = session && this.user(session.actor_user_id);
    if (!user || session.revoked_at || user.deactivated_at) return [200, { active: false }];
    return [200, { active: true, scope: session.scope, username: user.username, sub: session.actor_user_id }];
  }

  #admin(method, [kind, first, action], query, body) {
    const all = this.held[kind];
    if (!all) return [404];
    if (first === undefined) return method === "GET" ? this.#list(kind, query) : this.#startSession(body);
    const named = () => [...all].find(([, { username }]) => username.toLowerCase() === action.toLowerCase())?.[0];
    const id = first === "by-username" ? named() : first;
    const attributes = all.get(id);
    if (!attributes) return failure(404, `${action ?? first} not found`);
    if (method === "DELETE") return all.delete(id) && [204];
    if (method === "POST" && action === "lock") attributes.locked_at ??= now();
    if (method === "POST" && action === "unlock") attributes.locked_at = null;
    if (method === "POST" && action === "revoke") attributes.revoked_at = now();
    if (method === "POST" && action === "deactivate") this.deactivate(id, !body?.skip_erase);
    return [200, { data: { type: kind, id, attributes } }];
  }

  #list(kind, query) {
    const matching = query.has("filter[user]") ? this.ownedBy(query.get("filter[user]"), kind) : [...this.held[kind]];
    const rest = matching.filter(([id]) => id > (query.get("page[after]") ?? ""));
    const page = rest.slice(0, Number(query.get("page[first]") ?? 10));
    const next = page.length < rest.length ? `${API}${kind}?page[after]=${page.at(-1)[0]}` : undefined;
    return [200, { data: page.map(([id, attributes]) => ({ type: kind, id, attributes })), links: { next } }];
  }

  #startSession(body) {
    if (!body?.human_name || !body.scope) return failure(400, "Invalid request");
    const actor = this.user(body.actor_user_id);
    if (!actor) return failure(404, "User not found");
    if (actor.deactivated_at) return failure(410, "User is deactivated");
    const id = this.add("personal-sessions", body);
    const session = this.held["personal-sessions"].get(id);
    return [201, { data: { id, attributes: { ...session, access_token: this.#tokenFor(session) } } }];
  }
}
