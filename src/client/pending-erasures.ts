import { randomUUID } from "node:crypto";
import type { Intake } from "../erasure/intake.js";
import { type AdminClient, encoded } from "../homeserver/admin-client.js";
import type { FederationClient } from "../homeserver/federation-client.js";
import { stringAt, valueAt } from "../matrix/json.js";
import { parseAnswer } from "../rooms/reader.js";
import type { Db } from "../store/database.js";
import { PendingErasureStore } from "../store/pending-erasures.js";
import type { Secrets } from "../store/secrets.js";
import { forEachConcurrently } from "../util/concurrently.js";
import type { Callers, Credentials } from "./callers.js";

export interface EraseRequest {
  readonly userId: string;
  readonly roomIds: readonly string[];
  readonly credentials: Credentials;
}

type StoredRequest = Omit<EraseRequest, "credentials"> & { readonly credentials?: Credentials | undefined };

export interface PendingErasuresDeps {
  readonly db: Db;
  readonly secrets: Secrets;
  readonly intake: Intake;
  readonly adminClient: AdminClient | undefined;
  readonly client: FederationClient;
  readonly callers: Callers;
  /** How long the homeserver may still be working on a request whose answer was lost. */
  readonly patience: number;
}

/** A write-ahead note of each request to be erased, and the search for its outcome when the answer was lost. */
export class PendingErasures {
  readonly #deps: PendingErasuresDeps;
  readonly #store: PendingErasureStore;
  readonly #attended = new Set<string>();

  constructor(deps: PendingErasuresDeps) {
    this.#deps = deps;
    this.#store = new PendingErasureStore(deps.db);
  }

  /** The note is durable before `work` starts. It stays, for `recover`, unless `work` calls `settled`. */
  async during<T>(request: EraseRequest, work: (settled: () => Promise<void>) => Promise<T>): Promise<T> {
    const { secrets, adminClient } = this.#deps;
    const stored: StoredRequest = { ...request, credentials: adminClient ? undefined : request.credentials };
    const id = randomUUID();
    this.#attended.add(id);
    try {
      await this.#store.add({ id, sealed_request: secrets.seal(JSON.stringify(stored)), started_at: Date.now() });
      // A note that cannot be dropped now is dropped by `recover`.
      return await work(() => this.#store.remove(id).catch(() => {}));
    } finally {
      this.#attended.delete(id);
    }
  }

  /** Another replica may still be waiting for its answer. That does no harm, as erasing is safe to repeat. */
  async recover(): Promise<void> {
    const { secrets, intake, patience } = this.#deps;
    const unattended = (await this.#store.all()).filter(({ id }) => !this.#attended.has(id));
    await forEachConcurrently(unattended, 4, async ({ id, sealed_request, started_at }) => {
      const request: StoredRequest = JSON.parse(secrets.unseal(sealed_request));
      const overdue = Date.now() - started_at > patience;
      if (await this.#wasErased(request)) {
        await intake.record([request.userId], { source: "client", roomIds: request.roomIds });
      } else if (!overdue) return;
      await this.#store.remove(id);
    });
  }

  async #wasErased({ userId, credentials }: StoredRequest): Promise<boolean> {
    const { adminClient, callers, client } = this.#deps;
    if (adminClient) return (await adminClient.account(userId))?.erased === true;
    if (!credentials) return false;

    // Without the admin API there are two signs: the token is revoked, and unlike after a logout the profile is gone.
    const whoami = await callers.ask("/account/whoami", credentials);
    if (whoami.status === 200) return false;
    if (whoami.status !== 401 && whoami.status !== 403) throw unknownOutcome();
    if (valueAt(parseAnswer(whoami.body), "soft_logout") === true) return false;
    const profile = await client.request("GET", encoded`/_matrix/federation/v1/query/profile?user_id=${userId}`);
    if (profile.status >= 500 || profile.status === 429) throw unknownOutcome();
    if (profile.status !== 200) return true;
    const fields = parseAnswer(profile.body);
    return !stringAt(fields, "displayname") && !stringAt(fields, "avatar_url");
  }
}

const unknownOutcome = () => new Error("The homeserver does not say whether a deactivation went through");
