import type { CountedFate } from "../audit/recorder.js";
import type { ExposureReason } from "../store/room-tables.js";
import type { ViewContext } from "./context.js";

/** What one answer does to events and gives away, written down once the answer is certain to be sent. */
export class Disclosures {
  /** Hidden users whom this answer names all the same. */
  readonly disclosed = new Set<string>();
  private readonly counts = new Map<CountedFate, number>();
  private readonly exposures = new Map<string, { userHash: string; reason: ExposureReason }>();
  private readonly stranded: string[] = [];

  constructor(private readonly context: ViewContext) {}

  count(fate: CountedFate): void {
    this.counts.set(fate, (this.counts.get(fate) ?? 0) + 1);
  }

  strand(eventId: string): void {
    this.count("stranded");
    this.stranded.push(eventId);
  }

  /** With no reason, somebody else merely mentions the user to a server that was there, which is no exposure. */
  disclose(userId: string, reason?: ExposureReason): void {
    this.disclosed.add(userId);
    const user = this.context.names.find(userId);
    if (reason && user && !user.lifted) this.exposures.set(`${reason} ${user.hash}`, { userHash: user.hash, reason });
  }

  /** `admit` fixes what the server gets of this room from now on. A look from outside fixes nothing. */
  async write(admit: boolean): Promise<void> {
    const { room, hiddenUsers, store, caches, recorder, hypothetical } = this.context;
    if (hypothetical) return;
    const { server } = hiddenUsers;
    if (admit) {
      if (hiddenUsers.newAdmissions.size > 0) await store.admit(room.id, server, hiddenUsers.newAdmissions);
      for (const userId of hiddenUsers.pinned) this.disclose(userId, "pinned_room");
    }
    for (const [name, { userHash, reason }] of this.exposures) {
      const key = `${name} ${server} ${room.id}`;
      const exposure = { roomId: room.id, server, userHash, reason };
      if (caches.recorded.has(key)) continue;
      await recorder.exposure(exposure);
      await store.addExposure(exposure);
      caches.recorded.set(key, true);
    }
    const unrecorded = this.stranded.filter((id) => !caches.recorded.has(id));
    await store.addStranded(room.id, unrecorded);
    for (const id of unrecorded) caches.recorded.set(id, true);
    if (this.counts.size > 0 && !caches.recorded.has(this.context.cacheKey)) {
      await store.preparations.markServed(room.id);
      caches.recorded.set(this.context.cacheKey, true);
    }
    for (const [fate, count] of this.counts) recorder.events(fate, count);
  }
}
