import { serverOf } from "../../matrix/ids.js";
import { InvitationFailed, type Invitations } from "../../remote/invitations.js";
import { MEMBER } from "../../rewrite/event-parts.js";
import { stateSlot } from "../../rewrite/facts.js";
import type { ErasedUsers } from "../../rooms/erased-users.js";
import type { Room } from "../../rooms/room.js";
import type { Rooms } from "../../rooms/rooms.js";
import type { OwedInvitation, RepairStore } from "../../store/repairs.js";
import type { Secrets } from "../../store/secrets.js";
import { poll } from "../acceptance.js";
import { countersigner } from "../remote-invitations.js";
import { type Cause, type Draft, NotAccepted, type RoomWriter } from "../room-writer.js";
import { membership } from "./proposals.js";

/** How long the invited server is given to hear of the removal. An invitation that overtook it would be void there. */
const REMOVAL_MS = 10_000;

export interface ReinvitationParts {
  readonly serverName: string;
  readonly rooms: Rooms;
  readonly writer: RoomWriter;
  readonly repairs: RepairStore;
  readonly invitations: Invitations;
  readonly secrets: Pick<Secrets, "seal" | "unseal">;
  readonly registry: ErasedUsers & { hashOf(userId: string): string };
}

/** Invites again the members of other servers whom a re-root removed. The debt is stored first, and outlasts a crash. */
export class Reinvitations {
  constructor(private readonly parts: ReinvitationParts) {}

  owe(roomId: string, userIds: readonly string[]): Promise<void> {
    const { repairs, registry, secrets } = this.parts;
    const rowOf = (id: string) => ({
      room_id: roomId,
      invitee_hash: registry.hashOf(id),
      sealed_invitee: secrets.seal(id),
    });
    return repairs.oweInvitations(userIds.map(rowOf));
  }

  /** One server's failure does not keep another's users waiting. What has failed stays owed, unless it was refused. */
  async pay(roomId: string, cause: Cause, signal?: AbortSignal): Promise<{ sent: Draft[]; warnings: string[] }> {
    const { repairs, secrets } = this.parts;
    const sent: Draft[] = [];
    const warnings = new Set<string>();
    const silent = new Set<string>();
    for (const owed of await repairs.owedInvitations(roomId)) {
      const server = serverOf(secrets.unseal(owed.sealed_invitee));
      if (silent.has(server)) continue;
      try {
        sent.push(...(await this.#invite(owed, cause, signal)));
        await repairs.forgetInvitation(owed);
      } catch (error) {
        if (!(error instanceof InvitationFailed || error instanceof NotAccepted)) throw error;
        const isFinal = error instanceof InvitationFailed && error.refused;
        if (isFinal) await repairs.forgetInvitation(owed);
        else silent.add(server);
        const advice = isFinal ? "A member must invite its user by hand" : "Run this again to invite its users";
        warnings.add(`${error.message}. ${advice}`);
      }
    }
    return { sent, warnings: [...warnings] };
  }

  /** The invitations that an earlier run could not send. */
  async outstanding(roomId: string): Promise<Draft[]> {
    const owed = await this.parts.repairs.owedInvitations(roomId);
    const room = owed.length > 0 ? await this.parts.rooms.open(roomId) : undefined;
    return room ? owed.flatMap((each) => this.#due(each, room)?.invitation ?? []) : [];
  }

  /** Nothing if the user was never removed, or if their membership has changed since. */
  #due(owed: OwedInvitation, room: Room): { invitation: Draft; server: string; removalId: string } | undefined {
    const { serverName, registry: erased } = this.parts;
    const userId = this.parts.secrets.unseal(owed.sealed_invitee);
    const removal = room.state.get(stateSlot(MEMBER, userId));
    const wasRemovedHere = removal?.membership === "leave" && serverOf(removal.sender) === serverName;
    if (!wasRemovedHere || [userId, removal.sender].some((id) => erased.find(id)?.lifted === false)) return undefined;
    return {
      invitation: membership(removal.sender, userId, "invite"),
      server: serverOf(userId),
      removalId: removal.id,
    };
  }

  async #invite(owed: OwedInvitation, cause: Cause, signal: AbortSignal | undefined): Promise<Draft[]> {
    const { rooms, writer, invitations, registry } = this.parts;
    const room = await rooms.open(owed.room_id, { fresh: true, background: true });
    const due = this.#due(owed, room);
    if (!due) return [];
    // A server with no joined member is never sent the removal, so the wait running out is no failure.
    await poll(async () => !(await invitations.lacks(due.server, due.removalId, signal)), REMOVAL_MS, signal);
    const countersign = countersigner({ invitations, erased: registry }, room, signal);
    await writer.send(room, [due.invitation], cause, { signal, countersign });
    return [due.invitation];
  }
}
