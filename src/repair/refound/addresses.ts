// Local aliases and the directory entry, which are how a new server finds the room.
import { z } from "zod";
import { encoded, unlessNotFound } from "../../homeserver/admin-client.js";
import { Puppet } from "../../homeserver/puppet.js";
import { arrayAt, type JsonObject, stringAt } from "../../matrix/json.js";
import type { Job } from "./job.js";
import type { Addresses } from "./journal.js";
import { stewardOf } from "./members.js";
import { isRefusal } from "./parts.js";
import { Snapshot } from "./snapshot.js";

const CANONICAL_ALIAS = "m.room.canonical_alias";

const aliasPath = (alias: string) => encoded`/directory/room/${alias}`;
const listingPath = (roomId: string) => encoded`/directory/list/room/${roomId}`;

/** The admin token's own account, which may see and delete any alias. */
const operatorOf = ({ parts }: Job) => new Puppet(parts.admin, undefined);

function publishedIn(room: Snapshot): Omit<Addresses, "aliases"> {
  const content = room.content(CANONICAL_ALIAS);
  const alternatives = (arrayAt(content, "alt_aliases") ?? []).filter((alias) => typeof alias === "string");
  return { main: stringAt(content, "alias"), alternatives };
}

function canonical({ main, alternatives }: Omit<Addresses, "aliases">, keeps: (alias: string) => boolean): JsonObject {
  return { ...(main !== undefined && keeps(main) && { alias: main }), alt_aliases: alternatives.filter(keeps) };
}

export async function readAddresses(job: Job, old: Snapshot): Promise<Addresses> {
  const { aliases } = await operatorOf(job).call({
    action: "list the room's aliases",
    path: encoded`/rooms/${old.id}/aliases`,
    answer: z.object({ aliases: z.array(z.string()) }),
  });
  return { aliases, ...publishedIn(old) };
}

async function targetOf(job: Job, alias: string): Promise<string | undefined> {
  const call = { action: "look up an alias", path: aliasPath(alias), answer: z.object({ room_id: z.string() }) };
  return (await unlessNotFound(operatorOf(job).call(call)))?.room_id;
}

/** The homeserver's rules may allow it to only one of them. Gives the one who did it, or else warns. */
async function byEither(job: Job, puppets: readonly Puppet[], work: (puppet: Puppet) => Promise<unknown>) {
  let problem = "";
  for (const puppet of puppets) {
    try {
      await work(puppet);
      return puppet;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      problem = error.message;
    }
  }
  job.report.warnings.push(problem);
  return undefined;
}

async function moveAliases(job: Job, successorId: string, aliases: readonly string[], puppets: readonly Puppet[]) {
  const point = (puppet: Puppet, alias: string) =>
    puppet.send(`move the alias ${alias}`, "PUT", aliasPath(alias), { room_id: successorId });
  // Synapse says that an alias is taken only to someone who would be allowed to make it. Any other is not deleted.
  const tryOut = (puppet: Puppet, alias: string) =>
    point(puppet, alias).catch((error: unknown) => {
      if (!isRefusal(error) || error.status !== 409) throw error;
    });
  const makers = new Map<string, Puppet>();
  for (const alias of aliases) {
    const maker = await byEither(job, puppets, (puppet) => tryOut(puppet, alias));
    if (maker && (await targetOf(job, alias)) === job.room.id) makers.set(alias, maker);
  }
  await unpublish(job, new Set(makers.keys()));
  for (const [alias, maker] of makers) {
    await byEither(job, [maker], async () => {
      await unlessNotFound(operatorOf(job).send(`free the alias ${alias}`, "DELETE", aliasPath(alias)));
      await point(maker, alias);
    });
  }
}

/** Before they are deleted, or Synapse would do it in the admin's name, unlogged. */
async function unpublish(job: Job, aliases: ReadonlySet<string>): Promise<void> {
  const old = await Snapshot.read(job.parts.admin, job.room.id);
  const published = publishedIn(old);
  const sender = job.senderOf(old, CANONICAL_ALIAS);
  if (!sender || ![published.main ?? "", ...published.alternatives].some((alias) => aliases.has(alias))) return;
  const content = canonical(published, (alias) => !aliases.has(alias) && !job.namesErased(alias));
  await job.sendOrWarn(old.id, [{ sender, type: CANONICAL_ALIAS, stateKey: "", content }], "unpublish the aliases");
}

async function publish(job: Job, successor: Snapshot, addresses: Addresses): Promise<void> {
  const isShown = (alias: string) => job.report.aliases.includes(alias) && !job.namesErased(alias);
  const isWanted = [addresses.main ?? "", ...addresses.alternatives].some(isShown);
  const sender = stewardOf(job, successor);
  if (!isWanted || Object.keys(successor.content(CANONICAL_ALIAS)).length > 0) return;
  const content = canonical(addresses, isShown);
  await job.send(successor.id, [{ sender, type: CANONICAL_ALIAS, stateKey: "", content }], "Publishing aliases");
}

export async function moveAddresses(job: Job, successorId: string, addresses: Addresses): Promise<void> {
  const operator = operatorOf(job);
  const oldListing = listingPath(job.room.id);
  const answer = z.object({ visibility: z.string() });
  const { visibility } = await operator.call({ action: "read the room directory", path: oldListing, answer });
  if (addresses.aliases.length === 0 && visibility !== "public") return;

  const successor = await Snapshot.read(job.parts.admin, successorId);
  await job.parts.accounts.actAs(stewardOf(job, successor), async (owner) => {
    await moveAliases(job, successorId, addresses.aliases, [owner, operator]);
    for (const alias of addresses.aliases) {
      if ((await targetOf(job, alias)) === successorId) job.report.aliases.push(alias);
    }
    await publish(job, successor, addresses);
    const list = (puppet: Puppet) => puppet.send("list the new room", "PUT", listingPath(successorId), { visibility });
    if (visibility !== "public" || !(await byEither(job, [operator, owner], list))) return;
    await byEither(job, [operator], () =>
      operator.send("unlist the old room", "PUT", oldListing, { visibility: "private" }),
    );
  });
}
