import { LRUCache } from "lru-cache";
import { z } from "zod";
import type { Config } from "../../config/schema.js";
import type { Registry } from "../../erasure/registry.js";
import { type AdminClient, encoded, HomeserverError, unlessNotFound } from "../../homeserver/admin-client.js";
import { type Agreement, ConsentStore } from "../../store/consents.js";
import type { Db } from "../../store/database.js";
import type { ErasureStore } from "../../store/erasures.js";
import type { Secrets } from "../../store/secrets.js";
import { upTo } from "../../util/lru.js";
import { CLIENT_PREFIX } from "../routes.js";

export type ConsentSettings = NonNullable<Config["consent"]>;

export interface ConsentDeps {
  readonly db: Db;
  readonly secrets: Secrets;
  readonly registry: Registry;
  readonly erasures: ErasureStore;
  readonly adminClient: AdminClient | undefined;
}

export const NOTICE_PATH = "/consent/notice";
/** Sets a link apart from everything else that is sealed with the same key. */
const LINK_PURPOSE = "consent link ";

const accountKind = z.object({ user_type: z.string().nullish(), appservice_id: z.string().nullish() });

/** The rules of consent: who must agree, who has, and the link to do it with. */
export class Consent {
  readonly store: ConsentStore;
  readonly #deps: ConsentDeps;
  readonly #exempt: RegExp[];
  readonly #automated = new LRUCache<string, boolean>({ ...upTo(100_000), ttl: 60_000 });

  constructor(
    readonly settings: ConsentSettings,
    deps: ConsentDeps,
  ) {
    this.#deps = deps;
    this.store = new ConsentStore(deps.db);
    const literal = (text: string) => text.replace(/[\\^$.+?()[\]{}|]/g, "\\$&");
    this.#exempt = settings.exempt_users.map((glob) => new RegExp(`^${literal(glob).replace(/\*+/g, ".*")}$`));
  }

  hashOf(userId: string): string {
    return this.#deps.registry.hashOf(userId);
  }

  async maySend(userId: string): Promise<boolean> {
    return (await this.store.hasAgreed(this.hashOf(userId), this.settings.version)) || this.isExempt(userId);
  }

  /** The user's latest agreement to the current notice, standing or withdrawn. */
  async agreementOf(userId: string): Promise<Agreement | undefined> {
    const history = await this.store.history(this.hashOf(userId));
    const current = history.filter(({ version }) => version === this.settings.version);
    return current.find(({ withdrawn_at }) => withdrawn_at === null) ?? current.at(-1);
  }

  async isExempt(userId: string): Promise<boolean> {
    if (this.#exempt.some((pattern) => pattern.test(userId))) return true;
    if (!this.settings.exempt_bots_and_bridges) return false;
    const automated = this.#automated.get(userId) ?? (await this.#isAutomated(userId));
    this.#automated.set(userId, automated);
    return automated;
  }

  /** Whether an old link must not bring a record back. */
  async isErased(userId: string): Promise<boolean> {
    const row = await this.#deps.erasures.get(this.hashOf(userId));
    if (!row || row.cut_off === null || row.state === "lifted") return false;
    return row.erased_on_homeserver === 1 || (row.state !== "grace" && row.state !== "shielded");
  }

  /** Authenticated encryption rather than a signature beside the ID, so that no access log learns whose link it is. */
  linkFor(userId: string): string {
    const token = Buffer.from(this.#deps.secrets.seal(LINK_PURPOSE + userId), "base64").toString("base64url");
    return `${this.settings.public_url}${CLIENT_PREFIX}${NOTICE_PATH}?link=${token}`;
  }

  /** Undefined unless Lethe made this very token. */
  userOf(token: string): string | undefined {
    const bytes = Buffer.from(token, "base64url");
    if (bytes.toString("base64url") !== token) return undefined;
    try {
      const text = this.#deps.secrets.unseal(bytes.toString("base64"));
      return text.startsWith(LINK_PURPOSE) ? text.slice(LINK_PURPOSE.length) : undefined;
    } catch {
      return undefined;
    }
  }

  async #isAutomated(userId: string): Promise<boolean> {
    const { adminClient } = this.#deps;
    if (!adminClient) return false;
    try {
      const path = encoded`/_synapse/admin/v2/users/${userId}`;
      const account = await unlessNotFound(
        adminClient.call({ action: "look up an account", path, answer: accountKind }),
      );
      // A bridge's own user has a token, but need not have an account.
      return !account || Boolean(account.appservice_id) || ["bot", "support"].includes(account.user_type ?? "");
    } catch (error) {
      // A bad admin token must not keep people from the link that would let them go on.
      if (error instanceof HomeserverError && [401, 403, 404].includes(error.status)) return false;
      throw error;
    }
  }
}
