import type { Proposal } from "../../matrix/auth-selection.js";
import { MatrixError } from "../../matrix/errors.js";
import { InvitationFailed } from "../../remote/invitations.js";
import { JOIN_RULES, MEMBER, POWER_LEVELS } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import type { Leases } from "../../store/leases.js";
import type { Logger } from "../../util/log.js";
import { paced } from "../../util/pace.js";
import { countersigner } from "../remote-invitations.js";
import { type Cause, type Draft, NotAccepted } from "../room-writer.js";
import { type Assessment, type AssessmentParts, assess, isObstacle, type Progress } from "./assessment.js";
import { membershipIn, slotOf } from "./history.js";
import type { PlanOptions, Unpinning, UnpinOptions } from "./options.js";
import { closedBy, type PlannedEvent, type Step, type UnpinPlan, type UnpinResult } from "./outcome.js";
import type { Obstacle, Reroot } from "./planner.js";
import { membership } from "./proposals.js";
import { type ReinvitationParts, Reinvitations } from "./reinvitations.js";

/** A run ends after this many rounds that leave no less to do than the best round before. */
const IDLE_ROUNDS = 4;

export interface UnpinnerParts extends ReinvitationParts, Pick<AssessmentParts, "roomStore"> {
  readonly mode: "enforce" | "observe";
  readonly leases: Leases;
  readonly log: Logger;
}

interface Run extends Progress {
  readonly events: PlannedEvent[];
  readonly warnings: Set<string>;
}

/** What the plan rests on has changed. */
class Overtaken extends Error {}

const freshRound = (before: Progress["before"]) => ({ before, others: new Map(), restated: new Map() });

function listed(step: Step, event: Proposal, { holdings }: Pick<Reroot, "holdings"> = { holdings: [] }): PlannedEvent {
  const { sender, type, stateKey = null } = event;
  const heir = step === "hand_on" ? holdings[0]?.heir?.userId : undefined;
  return { step, sender, type, state_key: stateKey, membership: membershipIn(event) ?? null, ...(heir && { heir }) };
}

async function listing(work: Reroot | "open" | undefined): Promise<PlannedEvent[]> {
  if (!work || work === "open") return [];
  const { events, toInvite, inviter = "" } = work;
  const list: PlannedEvent[] = [];
  await paced(events, (event) => list.push(listed(event.step, event, work)));
  await paced(toInvite, (userId) => list.push(listed("invitation", membership(inviter, userId, "invite"))));
  return list;
}

/** Opens pinned rooms in place. See "Opening a pinned room" in docs/how-it-works.md. */
export class Unpinner implements Unpinning {
  readonly #reinvitations: Reinvitations;

  constructor(private readonly parts: UnpinnerParts) {
    this.#reinvitations = new Reinvitations(parts);
  }

  async plan(roomId: string, options: PlanOptions = {}): Promise<UnpinPlan> {
    const { verdict, merge } = await assess(this.parts, roomId, options);
    const report = { room_id: roomId, closed: null, events: [], warnings: [] };
    if (isObstacle(verdict)) {
      return { ...report, outcome: "would_stay_closed", closed: closedBy(verdict.reason, roomId, verdict.count) };
    }
    const events = [...(await listing(merge)), ...(await listing(verdict))];
    const owed = await this.#reinvitations.outstanding(roomId);
    const invitations = owed.map((invitation) => listed("invitation", invitation));
    return {
      ...report,
      outcome: events.length > 0 ? "would_open" : "already_open",
      events: [...events, ...invitations],
    };
  }

  async unpin(roomId: string, options: UnpinOptions = {}): Promise<UnpinResult> {
    const { mode, leases, log } = this.parts;
    if (mode === "observe") throw new MatrixError(409, "M_BAD_STATE", "Observe mode changes nothing");
    const run: Run = { ...freshRound(new Map()), sentIds: new Set(), events: [], warnings: new Set() };
    let obstacle = { reason: "busy" } as Obstacle | undefined;
    await leases.run(`unpin ${roomId}`, async (lost) => {
      const signal = AbortSignal.any([lost, ...(options.signal ? [options.signal] : [])]);
      const end = await this.#rounds(roomId, { ...options, signal }, run);
      obstacle = end.obstacle;
      // A setback that a later round made up for is no news.
      if (!obstacle) run.warnings.clear();
      const { sent, warnings } = await this.#reinvitations.pay(roomId, end.cause, signal);
      for (const invitation of sent) run.events.push(listed("invitation", invitation));
      for (const warning of warnings) run.warnings.add(warning);
    });
    const { events, sentIds } = run;
    const outcome = obstacle ? "closed" : sentIds.size > 0 ? "opened" : "already_open";
    if (events.length > 0) log.info({ room: roomId, events: events.length, outcome }, "A room was re-rooted");
    const closed = obstacle ? closedBy(obstacle.reason, roomId, obstacle.count) : null;
    return { room_id: roomId, outcome, closed, events, warnings: [...run.warnings] };
  }

  /** Each round plans from the room as it is then, so the last one checks the result and any one can follow a crash. */
  async #rounds(roomId: string, options: UnpinOptions, run: Run): Promise<{ cause: Cause; obstacle?: Obstacle }> {
    let least = Number.POSITIVE_INFINITY;
    let setback: Obstacle = { reason: "keeps_changing" };
    for (let idle = 0, hasMerged = false; ; ) {
      options.signal?.throwIfAborted();
      const assessment = await assess(this.parts, roomId, options, run);
      const { verdict, userIds } = assessment;
      const cause: Cause = { userHash: userIds.map((id) => this.parts.registry.hashOf(id)), purpose: "unpin" };
      // In a busy room the heads may never agree for long.
      const work: Assessment["verdict"] = (!hasMerged && assessment.merge) || verdict;
      hasMerged = work === assessment.merge;
      if (work === "open") return { cause };
      if (isObstacle(work)) return { cause, obstacle: work };
      if (!hasMerged && work.events.length >= least && ++idle === IDLE_ROUNDS) return { cause, obstacle: setback };
      if (!hasMerged) least = Math.min(least, work.events.length);
      try {
        await this.#send(assessment, work, cause, options, run);
      } catch (error) {
        if (error instanceof Overtaken) continue;
        if (!(error instanceof NotAccepted || error instanceof InvitationFailed)) throw error;
        run.warnings.add(error.message);
        if (error instanceof InvitationFailed) return { cause, obstacle: { reason: "invitation_failed" } };
        setback = { reason: "not_accepted" };
      }
    }
  }

  async #send({ room, userIds, merge }: Assessment, work: Reroot, cause: Cause, options: UnpinOptions, run: Run) {
    const { writer, invitations, registry: erased } = this.parts;
    const { signal } = options;
    await this.#recordDepartures(room.id, work);
    await this.#reinvitations.owe(room.id, work.toInvite);
    const steps = new Map<Draft, Step>();
    const reliedOn = new Set([stateSlot(POWER_LEVELS), stateSlot(JOIN_RULES)]);
    await paced(work.events, (event) => {
      steps.set(event.ref, event.step);
      reliedOn.add(slotOf(event)).add(stateSlot(MEMBER, event.sender));
    });
    const before = run.events.length;
    options.onProgress?.(before, before + steps.size);
    await writer.send(room, [...steps.keys()], cause, {
      signal,
      countersign: countersigner({ invitations, erased }, room, signal),
      onHandedOver(events) {
        // What the last round lost is in this plan, and is safe to forget only now.
        if (run.events.length === before && work !== merge) Object.assign(run, freshRound(room.facts));
        for (const { id, draft } of events) {
          run.sentIds.add(id);
          const step = steps.get(draft) ?? "state";
          run.events.push(listed(step, draft, work));
          if (!draft.aside && draft.stateKey !== undefined) run.restated.set(slotOf(draft), draft);
        }
      },
      onOthers(events) {
        const changes = events.filter((event) => event.stateKey !== undefined && reliedOn.has(slotOf(event)));
        for (const event of changes.sort((a, b) => a.depth - b.depth)) run.others.set(slotOf(event), event);
        if (changes.length > 0) throw new Overtaken();
      },
      onProgress(accepted, total) {
        options.onProgress?.(before + accepted, before + total);
        if (userIds.some((userId) => erased.find(userId)?.lifted)) throw new Overtaken();
      },
    });
  }

  async #recordDepartures(roomId: string, { holdings }: Reroot): Promise<void> {
    const { repairs, registry } = this.parts;
    for (const { userId, membership: had, level, heir } of holdings) {
      await repairs.recordDeparture({
        user_hash: registry.hashOf(userId),
        room_id: roomId,
        membership: had ?? null,
        power_level: level ?? null,
        heir_hash: heir ? registry.hashOf(heir.userId) : null,
        heir_level: heir?.level ?? null,
      });
    }
  }
}
