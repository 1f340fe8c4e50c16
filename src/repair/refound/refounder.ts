import { MatrixError } from "../../matrix/errors.js";
import { roomVersion } from "../../matrix/room-versions.js";
import { CREATE, POLICY_TYPES } from "../../rewrite/event-parts.js";
import { messageOf } from "../../util/errors.js";
import { Semaphore } from "../../util/semaphore.js";
import { poll } from "../acceptance.js";
import { moveAddresses, readAddresses } from "./addresses.js";
import { announce, chooseAnnouncement } from "./announcement.js";
import { carriedState, readAuthorship } from "./carried-state.js";
import { chooseFounder } from "./founder.js";
import { type Blueprint, discard, found } from "./founding.js";
import { inviteRemoteMembers, logLastInvitation } from "./invitations.js";
import { Job } from "./job.js";
import type { Addresses, Entry } from "./journal.js";
import { updateLinks } from "./links.js";
import { countMoves, localMoves, moveLocalMembers, remoteInvitees } from "./members.js";
import { type RefoundParts, refusal } from "./parts.js";
import { emptyReport, type Refounded } from "./report.js";
import { Snapshot } from "./snapshot.js";

/** Longer than the lease of a replica that has been killed. */
const LEASE_PATIENCE_MS = 40_000;

export interface RefoundOptions {
  readonly founder?: string | undefined;
  readonly version?: string | undefined;
}

/** An entry whose successor is there to stay. */
type Founded = Exclude<Entry, { stage: "founding" }>;

/**
 * Upgrades rooms by hand. The homeserver's own upgrade copies power levels and bans as they are, and nobody can first
 * take a founder out of the levels, so its successor would be pinned too.
 */
export class Refounder {
  readonly #turn = new Semaphore(1);

  constructor(readonly parts: RefoundParts) {}

  /** Changes nothing. */
  async plan(roomId: string, options: RefoundOptions = {}): Promise<Refounded> {
    const start = await this.#begin(roomId, await this.#entryOf(roomId));
    if (typeof start === "string") return emptyReport(roomId, start);
    const { job, old, founded } = start;
    const successor = founded && (await Snapshot.read(this.parts.admin, founded.successor));
    const founder = successor?.creator ?? (await this.#design(job, old, options)).founder;
    const membershipOf = (userId: string) => (userId === founder ? "join" : successor?.membership(userId));
    const { report } = job;
    if (founded?.stage !== "inviting") {
      countMoves(job, localMoves(job, old, founder, membershipOf));
      report.aliases = (founded?.stage === "moving" ? founded.addresses : await readAddresses(job, old)).aliases;
      report.announcement = chooseAnnouncement(job, old, job.room);
      await updateLinks(job, old, undefined);
    }
    const remote = remoteInvitees(job, old, membershipOf).length;
    const counts = { invited: report.invited + remote, to_accept: report.to_accept + remote };
    return { ...report, ...counts, founder, successor: successor?.id ?? null };
  }

  /** Goes on from where an earlier run ended. One room at a time, so that each sees the others' successors. */
  refound(roomId: string, options: RefoundOptions = {}): Promise<Refounded> {
    return this.#turn.run(async () => {
      let result: Refounded | undefined;
      const work = async (signal: AbortSignal) => {
        result = await this.#run(roomId, options, signal);
      };
      await poll(() => this.parts.leases.run("refound", work), LEASE_PATIENCE_MS);
      if (!result) throw refusal("Another Lethe is refounding a room. Try again when it has finished");
      return result;
    });
  }

  /** The journal's entry, unless the homeserver has since left one of the two rooms. */
  async #entryOf(roomId: string): Promise<Entry | undefined> {
    const { admin, journal } = this.parts;
    const isLeft = async (id: string) => !(await admin.roomState(id, CREATE))?.length;
    const entry = await journal.read(roomId);
    if (!entry || entry.stage === "founding") return entry;
    if (await isLeft(roomId)) return { stage: "done", successor: entry.successor };
    return (await isLeft(entry.successor)) ? undefined : entry;
  }

  /** Gives the successor instead if there is nothing left to do. */
  async #begin(roomId: string, entry: Entry | undefined, signal?: AbortSignal) {
    const { admin, registry, rooms } = this.parts;
    if (entry?.stage === "done") return entry.successor;
    const old = await Snapshot.read(admin, roomId);
    if (!entry && old.replacement) return old.replacement;
    registry.assertCurrent();
    const job = new Job(this.parts, await rooms.open(roomId, { fresh: true }), signal);
    return { job, old, founded: entry?.stage === "founding" ? undefined : entry };
  }

  async #run(roomId: string, options: RefoundOptions, signal: AbortSignal): Promise<Refounded> {
    const { journal } = this.parts;
    const entry = await this.#entryOf(roomId);
    await (entry ? journal.write(roomId, entry) : journal.forget(roomId));
    const start = await this.#begin(roomId, entry, signal);
    if (typeof start === "string") return emptyReport(roomId, start);
    const { job, old, founded } = start;
    if (founded) return this.#finish(job, old, founded);
    await discard(job);
    if (old.replacement) return emptyReport(roomId, old.replacement);
    const blueprint = await this.#design(job, old, options);
    const addresses = await readAddresses(job, old);
    const moving = { stage: "moving", successor: await found(job, old, blueprint), addresses } as const;
    await journal.write(roomId, moving);
    return this.#finish(job, old, moving);
  }

  async #design(job: Job, old: Snapshot, options: RefoundOptions): Promise<Blueprint> {
    const version = options.version === undefined ? old.version : roomVersion(options.version);
    if (!version) throw new MatrixError(400, "M_UNSUPPORTED_ROOM_VERSION", "Lethe does not know that room version");
    const founder = await chooseFounder(job, old, options.founder);
    const links = { successors: await this.parts.journal.successors(), serverName: this.parts.config.server_name };
    const { state, leftOut, scrubbed } = carriedState(old, await readAuthorship(job), links);
    job.report.left_out = leftOut;
    job.report.scrubbed = scrubbed;
    if (POLICY_TYPES.some((type) => old.content(type).via)) {
      job.report.warnings.push("The new room has no policy server");
    }
    return { founder, version, state };
  }

  async #finish(job: Job, old: Snapshot, entry: Founded): Promise<Refounded> {
    const { admin, journal } = this.parts;
    const { successor } = entry;
    try {
      const { creator: founder } = await Snapshot.read(admin, successor);
      if (entry.stage === "moving") await this.#move(job, old, successor, entry.addresses);
      else await logLastInvitation(job, successor);
      if (await inviteRemoteMembers(job, successor)) await journal.write(old.id, { stage: "done", successor });
      return { ...job.report, successor, founder };
    } catch (error) {
      const advice = `The new room ${successor} stays, and repeating this goes on with it`;
      throw new MatrixError(502, "M_UNKNOWN", `${messageOf(error).replace(/\.$/, "")}. ${advice}`);
    }
  }

  async #move(job: Job, old: Snapshot, successor: string, addresses: Addresses): Promise<void> {
    const { audit, journal, rooms } = this.parts;
    await moveLocalMembers(job, successor);
    await moveAddresses(job, successor, addresses);
    await updateLinks(job, old, successor);
    await announce(job, successor);
    // Those who joined the old room meanwhile.
    await moveLocalMembers(job, successor);
    await rooms.open(old.id, { fresh: true });
    await audit.append({ type: "refound", room: old.id, successor });
    await journal.write(old.id, { stage: "inviting", successor });
  }
}
