import { type Receipt, type ReceiptFacts, signReceipt } from "../audit/receipt.js";
import { verifyStore } from "../audit/verify.js";
import type { SigningKey } from "../matrix/signing.js";
import { NoticeStore } from "../store/notices.js";
import { ProbeStore } from "../store/probes.js";
import type { ErasureContext } from "./context.js";
import type { Reports } from "./reports.js";

const iso = (time: number) => new Date(time).toISOString();

/**
 * Signed twice: with the audit key, which outlasts a rotation, and with the homeserver's, which anyone can fetch from
 * the homeserver without having to trust the operator's word for it.
 */
export async function issueReceipt(
  context: ErasureContext & { readonly reports: Reports; readonly key: SigningKey },
  userId: string,
): Promise<Receipt> {
  const { reports, roomStore, audit, store, config } = context;
  const status = await reports.status(userId);
  const { user_hash: hash, state, shielded, source, requested_at, cut_off, due_at, finished_at } = status;
  const records = await audit.recordsOf(hash);
  const { intact, checkpoint } = await verifyStore(audit);
  const probe = await new ProbeStore(store.db).resultOf(hash);

  const notices = new Map((await roomStore.acquaintedWith(hash)).map((server) => [server, "not_sent"]));
  for (const notice of await new NoticeStore(store.db).of(hash)) {
    // What was acknowledged before an erasure was lifted says nothing of its renewal.
    if (iso(notice.cut_off) === cut_off) notices.set(notice.recipient, notice.state);
  }
  const servers = [...notices].map(([server, notice]) => ({ server, notice }));

  const facts: ReceiptFacts = {
    server_name: config.server_name,
    erasure: { state, shielded, source, requested_at, cut_off, due_at, finished_at },
    steps: status.steps.map(({ name, title, state, detail, updated_at: at }) => {
      // A failure's detail is an error message, which is for the operator alone.
      return { name, title, state, detail: state === "failed" ? null : detail, at };
    }),
    servers_acknowledged: servers.filter(({ notice }) => notice === "acknowledged").map(({ server }) => server),
    events_sent: records.flatMap((record) => {
      if (record.type !== "sent") return [];
      const { room, event, event_type: type, sender, purpose, at } = record;
      return { room_id: room, event_id: event, type, sender, purpose, at };
    }),
    remaining: {
      steps: status.steps.filter((step) => step.state !== "done" && step.state !== "skipped").map(({ name }) => name),
      pinned_rooms: status.pinned_rooms,
      exposures: (await roomStore.exposuresOf(hash)).map(({ roomId, server, reason, at }) => {
        return { room_id: roomId, server, reason, at: iso(at) };
      }),
      servers_not_reached: servers.filter(({ notice }) => notice !== "acknowledged"),
    },
    probe: probe ? { outcome: probe.outcome, at: iso(probe.at) } : null,
    audit_log: { intact, records: records.map(({ seq }) => seq), checkpoint },
  };
  return signReceipt({ id: userId, hash }, facts, [audit.key, context.key]);
}
