import type { PinPolicy } from "../config/sections/general.js";
import { MatrixError } from "../matrix/errors.js";
import { serverOf } from "../matrix/ids.js";
import type { Unpinning } from "../repair/unpin/options.js";
import { storedPinPolicy } from "../rooms/pin-policy.js";
import type { ErasureRow, ErasureSource, ErasureState, StepState } from "../store/erasures.js";
import { NoticeStore } from "../store/notices.js";
import { RejoinStore } from "../store/rejoins.js";
import { RepairStore } from "../store/repairs.js";
import type { AffectedRoom } from "../store/rooms.js";
import type { ErasureContext } from "./context.js";
import { FORGET_STEP } from "./jobs.js";
import { describeNotices } from "./notices/report.js";
import { affectedRooms } from "./rooms/affected.js";
import { type Outlook, outlookOf } from "./rooms/outlook.js";
import type { RoomCondition, RoomReport, RoomReports } from "./rooms/room-reports.js";
import { type ErasureStep, stepsOf } from "./steps/step.js";

export type { RoomReport };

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
  /** The rooms that the user keeps closed, with every reason for that, whoever it is due to. */
  readonly closed_rooms: RoomCondition[];
  /** In how many rooms Lethe has taken a membership or power from the user that cancelling would give back. */
  readonly rooms_left: number;
  /** The rooms that the user was joined to after the homeserver had erased them. */
  readonly rejoins: { room_id: string; times: number; still_joined: boolean }[];
  readonly notes: string[];
}

export interface ErasurePlan extends Outlook {
  readonly user_id: string;
  readonly steps: { name: string; title: string; items: string[] }[];
}

export interface ReportParts {
  readonly steps: readonly ErasureStep[];
  readonly roomReports: RoomReports;
  readonly unpinner: Unpinning;
}

const LISTED_ERASURES = 200;

const iso = (time: number | null | undefined) => (time == null ? null : new Date(time).toISOString());

const pinsBy = (hash: string, { users }: AffectedRoom) => users.find(({ userHash }) => userHash === hash)?.pins ?? [];

/** What operators are told of erasures. */
export class Reports {
  readonly #context: ErasureContext;
  readonly #parts: ReportParts;
  readonly #notices: NoticeStore;

  constructor(context: ErasureContext, parts: ReportParts) {
    this.#context = context;
    this.#parts = parts;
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
    return {
      mode: config.mode,
      erasures: await erasures.countByState(),
      unfinished,
      closed_rooms: Object.fromEntries(await this.#parts.roomReports.countClosed()),
      rejoined_users: await new RejoinStore(store.db).countUsers(),
    };
  }

  async status(userId: string): Promise<ErasureReport> {
    const hash = this.#context.registry.hashOf(userId);
    await this.#parts.roomReports.refresh((room) => pinsBy(hash, room).length > 0);
    const [report] = await this.statuses([userId]);
    if (!report) throw new MatrixError(404, "M_NOT_FOUND", "That user has not been erased");
    return report;
  }

  /** Leaves out those who were never erased. */
  async statuses(userIds: readonly string[]): Promise<ErasureReport[]> {
    const { erasures, registry, roomStore, config, store } = this.#context;
    const roomsOf = new Map(userIds.map((id) => [registry.hashOf(id), [] as AffectedRoom[]]));
    for (const room of await affectedRooms(this.#context))
      for (const { userHash } of room.users) roomsOf.get(userHash)?.push(room);
    const conditions = await this.#parts.roomReports.conditions([...new Set([...roomsOf.values()].flat())]);
    const reports: ErasureReport[] = [];
    for (const userId of userIds) {
      const hash = registry.hashOf(userId);
      const row = await erasures.get(hash);
      if (!row) continue;
      const rooms = roomsOf.get(hash) ?? [];
      const pinned = rooms.filter((room) => pinsBy(hash, room).length > 0);
      const closes = (room: AffectedRoom) =>
        pinsBy(hash, room).length > 0 || conditions.get(room)?.kind === "unknown_version";
      const joined = new Set(
        pinned.filter((room) => pinsBy(hash, room).includes("still_joined")).map(({ roomId }) => roomId),
      );
      const departures = await new RepairStore(store.db).departuresOf(hash);
      reports.push({
        ...(await this.#summary(row, userId)),
        shielded: row.state !== "lifted" && config.mode === "enforce",
        rooms: (await roomStore.roomsOf(hash)).length,
        pinned_rooms: pinned.map((room) => ({
          room_id: room.roomId,
          reasons: [...pinsBy(hash, room)],
          policy: storedPinPolicy(config, room),
        })),
        closed_rooms: rooms.filter(closes).flatMap((room) => conditions.get(room) ?? []),
        rooms_left: departures.length,
        rejoins: (await new RejoinStore(store.db).of(hash)).map(({ room_id: roomId, times }) => {
          return { room_id: roomId, times, still_joined: joined.has(roomId) };
        }),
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
    for (const step of [
      ...stepsOf(this.#parts.steps, "shield"),
      ...(local ? stepsOf(this.#parts.steps, "final") : []),
    ]) {
      planned.push({ name: step.name, title: step.title, items: (await step.plan?.(subject)) ?? [] });
    }
    return { user_id: userId, steps: planned, ...(await outlookOf(this.#context, this.#parts.unpinner, subject)) };
  }

  /** With `refresh`, every room is read again first. `roomId` picks one. */
  rooms(refresh = false, roomId?: string): Promise<RoomReport[]> {
    return this.#parts.roomReports.list({ refresh, roomId });
  }

  async #summary(row: ErasureRow, userId: string | null): Promise<ErasureSummary> {
    const { erasures } = this.#context;
    const recorded = await erasures.steps(row.user_hash);
    const toCome = row.state !== "lifted" && row.finished_at === null;
    const finalSteps = [...stepsOf(this.#parts.steps, "final"), FORGET_STEP];
    const shown = [
      ...stepsOf(this.#parts.steps, "shield").filter(({ name }) => recorded.has(name) || (toCome && row.sealed_id)),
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
