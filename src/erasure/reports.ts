import type { PinPolicy } from "../config/sections/general.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import { storedPinPolicy } from "../rooms/pin-policy.js";
import type { ErasureRow, ErasureSource, ErasureState, StepState } from "../store/erasures.js";
import { NoticeStore } from "../store/notices.js";
import type { RoomStore } from "../store/rooms.js";
import type { ErasureContext } from "./context.js";
import { FORGET_STEP } from "./jobs.js";
import { describeNotices } from "./notices/report.js";
import { type ErasureStep, stepsOf } from "./steps/step.js";
import { refreshPins } from "./user-rooms.js";

type AffectedRoom = Awaited<ReturnType<RoomStore["affectedRooms"]>>[number];

export interface StepReport {
  readonly name: string;
  readonly title: string;
  readonly state: StepState | "pending";
  readonly detail: string | null;
  readonly updated_at: string | null;
}

export interface ErasureSummary {
  /** Null in a listing once Lethe has dropped it. */
  readonly user_id: string | null;
  readonly user_hash: string;
  readonly state: ErasureState;
  readonly source: ErasureSource;
  readonly requested_at: string;
  readonly cut_off: string | null;
  readonly due_at: string | null;
  readonly finished_at: string | null;
  readonly steps: StepReport[];
}

export interface ErasureReport extends ErasureSummary {
  /** False in observe mode and after a cancellation. */
  readonly shielded: boolean;
  readonly rooms: number;
  readonly pinned_rooms: { room_id: string; reasons: string[]; policy: PinPolicy }[];
  readonly notes: string[];
}

export interface ErasurePlan {
  readonly user_id: string;
  readonly steps: { name: string; title: string; items: string[] }[];
}

export interface RoomReport {
  readonly room_id: string;
  readonly status: "protected" | "pinned";
  readonly reasons: string[];
  readonly policy: PinPolicy;
  readonly policy_overridden: boolean;
  readonly erased_users: number;
  readonly stranded: number;
  readonly exposures: number;
  readonly unacknowledged_servers: string[];
}

const LISTED_ERASURES = 200;
const REFRESH_BUDGET = 10_000;

const iso = (time: number | null | undefined) => (time == null ? null : new Date(time).toISOString());

/** What operators are told of erasures and rooms. */
export class Reports {
  readonly #context: ErasureContext;
  readonly #steps: readonly ErasureStep[];
  readonly #notices: NoticeStore;

  constructor(context: ErasureContext, steps: readonly ErasureStep[]) {
    this.#context = context;
    this.#steps = steps;
    this.#notices = new NoticeStore(context.store.db);
  }

  /** The servers and bridges that have acknowledged a user's erasure notice. */
  async acknowledgedBy(userHash: string): Promise<string[]> {
    const notices = await this.#notices.of(userHash);
    return notices.filter(({ state }) => state === "acknowledged").map(({ recipient }) => recipient);
  }

  async overview() {
    const { erasures, config, store } = this.#context;
    const unfinished: ErasureSummary[] = [];
    for (const row of await erasures.unfinished(LISTED_ERASURES)) {
      unfinished.push(await this.#summary(row, row.sealed_id && store.secrets.unseal(row.sealed_id)));
    }
    return { mode: config.mode, erasures: await erasures.countByState(), unfinished };
  }

  async status(userId: string): Promise<ErasureReport> {
    const hash = this.#context.registry.hashOf(userId);
    const stillJoined = (await this.#context.roomStore.affectedRooms()).filter(({ users }) =>
      users.some(({ userHash, pins }) => userHash === hash && pins.includes("still_joined")),
    );
    await this.#refresh(stillJoined, REFRESH_BUDGET);
    const [report] = await this.statuses([userId]);
    if (!report) throw new MatrixError(404, "M_NOT_FOUND", "That user has not been erased");
    return report;
  }

  /** Leaves out those who were never erased. */
  async statuses(userIds: readonly string[]): Promise<ErasureReport[]> {
    const { erasures, registry, roomStore, config } = this.#context;
    const wanted = new Map(userIds.map((id) => [registry.hashOf(id), [] as ErasureReport["pinned_rooms"]]));
    for (const { roomId, users, policy } of await this.#affected()) {
      for (const { userHash, pins } of users.filter((user) => user.pins.length > 0)) {
        wanted
          .get(userHash)
          ?.push({ room_id: roomId, reasons: [...pins], policy: storedPinPolicy(config, { policy, users }) });
      }
    }
    const reports: ErasureReport[] = [];
    for (const userId of userIds) {
      const hash = registry.hashOf(userId);
      const row = await erasures.get(hash);
      if (!row) continue;
      reports.push({
        ...(await this.#summary(row, userId)),
        shielded: row.state !== "lifted" && config.mode === "enforce",
        rooms: (await roomStore.roomsOf(hash)).length,
        pinned_rooms: row.state === "lifted" ? [] : (wanted.get(hash) ?? []),
        notes: describeNotices(await this.#notices.of(hash), config.notices.give_up_after),
      });
    }
    return reports;
  }

  /** What erasing a user would do. `batch` is everyone who would be erased in the same go. */
  async plan(userId: string, batch: readonly string[]): Promise<ErasurePlan> {
    const { registry, config } = this.#context;
    const local = serverOf(userId) === config.server_name;
    const subject = { userId, hash: registry.hashOf(userId), local, source: "operator", batch } as const;
    const planned: ErasurePlan["steps"] = [];
    for (const step of [...stepsOf(this.#steps, "shield"), ...(local ? stepsOf(this.#steps, "final") : [])]) {
      planned.push({ name: step.name, title: step.title, items: (await step.plan?.(subject)) ?? [] });
    }
    return { user_id: userId, steps: planned };
  }

  /** Pins are as Lethe last saw them. Pinned rooms are read again as far as time allows, and with `refresh` all are. */
  async rooms(refresh = false): Promise<RoomReport[]> {
    const { roomStore, config } = this.#context;
    const stale = (await this.#affected()).filter(({ users }) => refresh || users.some(({ pins }) => pins.length > 0));
    await this.#refresh(stale, refresh ? Infinity : REFRESH_BUDGET);
    const reports: RoomReport[] = [];
    for (const { roomId, users, stranded, exposures, policy } of await this.#affected()) {
      const unacknowledged = new Set<string>();
      for (const { userHash } of users) {
        const acknowledged = new Set(await this.acknowledgedBy(userHash));
        const acquainted = await roomStore.acquaintedWith(userHash, roomId);
        for (const server of acquainted) if (!acknowledged.has(server)) unacknowledged.add(server);
      }
      const reasons = [...new Set(users.flatMap(({ pins }) => pins))].sort();
      reports.push({
        room_id: roomId,
        status: reasons.length > 0 ? "pinned" : "protected",
        reasons,
        policy: storedPinPolicy(config, { policy, users }),
        policy_overridden: policy !== null,
        erased_users: users.length,
        stranded,
        exposures,
        unacknowledged_servers: [...unacknowledged].sort(),
      });
    }
    return reports;
  }

  async #affected(): Promise<AffectedRoom[]> {
    const { roomStore, registry } = this.#context;
    const inForce = ({ userHash }: { userHash: string }) => registry.findByHash(userHash)?.lifted === false;
    const rooms = (await roomStore.affectedRooms()).map((room) => ({ ...room, users: room.users.filter(inForce) }));
    return rooms.filter(({ users, policy }) => users.length > 0 || policy !== null);
  }

  async #refresh(rooms: readonly AffectedRoom[], budget: number): Promise<void> {
    const deadline = performance.now() + budget;
    for (const { roomId } of rooms) {
      if (performance.now() > deadline) return;
      await refreshPins(this.#context, roomId);
    }
  }

  async #summary(row: ErasureRow, userId: string | null): Promise<ErasureSummary> {
    const { erasures } = this.#context;
    const recorded = await erasures.steps(row.user_hash);
    const toCome = row.state !== "lifted" && row.finished_at === null;
    const finalSteps = [...stepsOf(this.#steps, "final"), FORGET_STEP];
    const shown = [
      ...stepsOf(this.#steps, "shield").filter(({ name }) => recorded.has(name) || (toCome && row.sealed_id)),
      ...finalSteps.filter(({ name }) => recorded.has(name) || (toCome && row.due_at !== null)),
    ];
    return {
      user_id: userId,
      user_hash: row.user_hash,
      state: row.state,
      source: row.source,
      requested_at: new Date(row.requested_at).toISOString(),
      cut_off: iso(row.cut_off),
      due_at: iso(row.due_at),
      finished_at: iso(row.finished_at),
      steps: shown.map(({ name, title }) => {
        const step = recorded.get(name);
        return {
          name,
          title,
          state: step?.state ?? "pending",
          detail: step?.detail ?? null,
          updated_at: iso(step?.updated_at),
        };
      }),
    };
  }
}

export type Overview = Awaited<ReturnType<Reports["overview"]>>;
