import { z } from "zod";
import { OperatorError } from "../util/errors.js";
import { type AdminClient, encoded, HomeserverError } from "./admin-client.js";
import { MAS, MAS_IDENTIFIERS, type MasClient, type MasIdentifier, type MasResource } from "./mas-client.js";
import { Puppet, SESSION_LIFETIME } from "./puppet.js";

/** Thrown before anything is changed. */
export class MasCredentialsMissing extends OperatorError {
  constructor() {
    super(`${MAS} holds the accounts, and Lethe has no credentials for it. Set homeserver.mas.`);
  }
}

export interface Deactivation {
  /** The homeserver has yet to hear of it from MAS. Follow it with `isErased`. */
  readonly pending: boolean;
  /** False if an identity server did not confirm that it unbound the user's addresses. */
  readonly unbound: boolean;
}

/**
 * Local accounts, whether Synapse or Matrix Authentication Service (MAS) holds them. A bridge's users are Synapse's
 * either way.
 */
export class Accounts {
  constructor(
    private readonly admin: AdminClient,
    private readonly mas: MasClient | undefined,
  ) {}

  /** Asked anew each time, as a homeserver can move to MAS while Lethe runs. */
  async usesMas(): Promise<boolean> {
    try {
      const { issuer } = await this.admin.call({
        action: "say how users sign in",
        path: "/_matrix/client/v1/auth_metadata",
        answer: z.object({ issuer: z.string().optional() }),
      });
      if (issuer !== undefined) return true;
    } catch (error) {
      if (!(error instanceof HomeserverError && [400, 404, 405].includes(error.status))) throw error;
    }
    // Synapse could delegate to MAS for years before it had that endpoint.
    return this.admin.refusesToListGuests();
  }

  /** Throws what any change to an account would: `MasCredentialsMissing`, or that the credentials do not work. */
  async check(): Promise<void> {
    await (await this.#service())?.check();
  }

  /** Keeps the user from using their account. False if it was locked already, is deactivated or does not exist. */
  lock(userId: string): Promise<boolean> {
    return this.#setLocked(userId, true);
  }

  async isLocked(userId: string): Promise<boolean> {
    const account = (await this.#inMas(userId))?.user ?? (await this.admin.account(userId));
    return account?.locked === true;
  }

  unlock(userId: string): Promise<boolean> {
    return this.#setLocked(userId, false);
  }

  /** Deactivates and erases. Safe to repeat. */
  async deactivate(userId: string): Promise<Deactivation> {
    const held = await this.#inMas(userId);
    if (!held) return { pending: false, unbound: await this.eraseOnHomeserver(userId) };
    await this.#spareAdmin(userId);
    await held.mas.deactivate(held.user);
    return { pending: true, unbound: true };
  }

  /** Synapse's half alone, which leaves an account in MAS able to sign in. Gives `Deactivation.unbound`. */
  async eraseOnHomeserver(userId: string): Promise<boolean> {
    await this.#spareAdmin(userId);
    return this.admin.deactivate(userId);
  }

  /** Whether the homeserver has erased the account, and nobody can sign in to it. */
  async isErased(userId: string): Promise<boolean> {
    const held = await this.#inMas(userId);
    const account = await this.admin.account(userId);
    const canSignIn = held !== undefined && !held.user.deactivated;
    return !canSignIn && account?.deactivated === true && account.erased;
  }

  /** What MAS has that leads to the account. Undefined if MAS does not hold it. */
  async identifiers(userId: string): Promise<Record<MasIdentifier, MasResource[]> | undefined> {
    const held = await this.#inMas(userId);
    return (
      held && {
        "user-emails": await held.mas.identifiers(held.user, "user-emails"),
        "upstream-oauth-links": await held.mas.identifiers(held.user, "upstream-oauth-links"),
      }
    );
  }

  /** Deletes the `identifiers`, of which deactivation leaves the single sign-on links. Says how many there were. */
  async unlink(userId: string): Promise<number> {
    const held = await this.#inMas(userId);
    if (!held) return 0;
    let removed = 0;
    for (const kind of MAS_IDENTIFIERS) {
      for (const identifier of await held.mas.identifiers(held.user, kind)) {
        await held.mas.remove(kind, identifier);
        removed++;
      }
    }
    return removed;
  }

  /** Synapse refuses the puppet of a user who is locked. */
  async actAs<T>(userId: string, work: (puppet: Puppet) => Promise<T>): Promise<T> {
    const { admin } = this;
    if (userId === (await Puppet.adminUserId(admin))) return work(new Puppet(admin, undefined));
    const mas = await this.#service();
    const session = mas ? await masSession(mas, userId) : await Puppet.signIn(admin, userId);
    try {
      return await work(new Puppet(admin, session.token));
    } finally {
      await session.end().catch(() => {});
    }
  }

  async #setLocked(userId: string, locked: boolean): Promise<boolean> {
    const held = await this.#inMas(userId);
    // Synapse would create an account that does not exist, so it is looked up first.
    const account = held?.user ?? (await this.admin.account(userId));
    if (!account || account.locked === locked) return false;
    if (locked && account.deactivated) return false;
    if (locked) await this.#spareAdmin(userId);
    if (held) await held.mas.setLocked(held.user, locked);
    else {
      await this.admin.call({
        action: `${locked ? "lock" : "unlock"} the account`,
        method: "PUT",
        path: encoded`/_synapse/admin/v2/users/${userId}`,
        body: { locked },
        answer: z.object({}),
      });
    }
    return true;
  }

  /** Losing the token would strand this erasure and every other. */
  async #spareAdmin(userId: string): Promise<void> {
    if (userId !== (await Puppet.adminUserId(this.admin).catch(() => undefined))) return;
    throw new OperatorError("The admin token is this account's own. Give Lethe another admin's token");
  }

  async #service(): Promise<MasClient | undefined> {
    if (!(await this.usesMas())) return undefined;
    if (!this.mas) throw new MasCredentialsMissing();
    return this.mas;
  }

  async #inMas(userId: string) {
    const mas = await this.#service();
    const user = await mas?.user(localpartOf(userId));
    return mas && user && { mas, user };
  }
}

const localpartOf = (userId: string) => userId.slice(1, userId.indexOf(":"));

async function masSession(mas: MasClient, userId: string) {
  const user = await mas.user(localpartOf(userId));
  if (user) return mas.startSession(user, SESSION_LIFETIME);
  throw new HomeserverError(404, "no such account, as for a bridge's user", "let Lethe act for a member", MAS);
}
