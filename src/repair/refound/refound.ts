import { z } from "zod";
import type { AuditLog } from "../../audit/log.js";
import type { Config } from "../../config/schema.js";
import { type AdminClient, encoded } from "../../homeserver/admin-client.js";
import { lastEvent } from "../../homeserver/admin-rooms.js";
import { Puppet } from "../../homeserver/puppet.js";
import { MatrixError } from "../../matrix/errors.js";
import { serverOf } from "../../matrix/ids.js";
import { roomVersion } from "../../matrix/room-versions.js";
import type { ErasedUsers } from "../../rooms/erased-users.js";
import { messageOf } from "../../util/errors.js";
import { OldRoom, successorOf } from "./successor.js";

export interface Refounded {
  readonly room_id: string;
  readonly successor: string;
  /** Null if the room had been replaced already, and nothing was done. */
  readonly founder: string | null;
  readonly invited: number;
  /** State that an erased user wrote or is named in. */
  readonly left_out: string[];
  /** What could not be carried over. The upgrade stands all the same. */
  readonly warnings: string[];
}

export interface RefoundDeps {
  readonly config: Config;
  readonly adminClient: AdminClient | undefined;
  readonly registry: ErasedUsers;
  readonly audit: AuditLog;
}

const TOMBSTONE = "m.room.tombstone";

const refusal = (message: string) => new MatrixError(409, "M_BAD_STATE", message);

/**
 * Upgrades a room by hand. The homeserver's own upgrade copies power levels and bans as they are, and nobody can first
 * take a founder out of the levels, so its successor would be pinned too.
 */
export async function refound(
  { adminClient: admin, registry, config, audit }: RefoundDeps,
  roomId: string,
  options: { founder?: string | undefined; version?: string | undefined },
): Promise<Refounded> {
  if (!admin) throw refusal("Refounding a room needs homeserver.admin_token_path");
  const old = await readRoom(admin, roomId);
  const { replacement_room: existing } = old.content(TOMBSTONE);
  if (typeof existing === "string") {
    return { room_id: roomId, successor: existing, founder: null, invited: 0, left_out: [], warnings: [] };
  }
  const version = options.version === undefined ? old.version : roomVersion(options.version);
  if (!version) throw new MatrixError(400, "M_UNSUPPORTED_ROOM_VERSION", "Lethe does not know that room version");

  const isErased = (userId: string) => registry.find(userId)?.lifted === false;
  const isLocal = (userId: string) => serverOf(userId) === config.server_name;
  const empowered = old
    .members("join")
    .filter((userId) => isLocal(userId) && old.levels.maySend(userId, TOMBSTONE, "state"));
  empowered.sort((a, b) => Number(isErased(a)) - Number(isErased(b)) || old.levels.of(b) - old.levels.of(a) || 0);
  // An erased user who is still joined can close the old room, though they cannot found the new one.
  const [closer] = empowered;
  if (!closer) {
    throw refusal(
      "No local member of that room has the power to replace it. Ask one of its remaining admins to promote a local " +
        "member. If it has none, it can only be left as it is, or served with --policy redact",
    );
  }
  const founder = options.founder ?? (isErased(closer) ? await Puppet.adminUserId(admin) : closer);
  if (!isLocal(founder) || isErased(founder)) throw refusal("The new founder must be a local user who is not erased");

  const last = version.roomIdIsCreateHash ? undefined : await lastEvent(admin, roomId);
  const predecessor = { room_id: roomId, ...(last && { event_id: last.event_id }) };
  const { request, leftOut } = successorOf(old, { founder, version, predecessor, isErased });
  const warnings = new Set<string>();
  const attempt = (work: Promise<unknown>) =>
    work.then(
      () => true,
      (error) => !warnings.add(messageOf(error)),
    );

  return Puppet.with(admin, founder, async (owner) => {
    const answer = z.object({ room_id: z.string() });
    const create = {
      action: "create the new room",
      method: "POST",
      path: "/createRoom",
      body: request,
      answer,
    } as const;
    const { room_id: successor } = await owner.call(create);
    const others = (...memberships: string[]) =>
      old.members(...memberships).filter((id) => id !== founder && !isErased(id));
    // Before anyone is pointed at the room. Reasons are not copied: they may name an erased user.
    for (const userId of others("ban")) {
      await owner.send("copy a ban", "POST", encoded`/rooms/${successor}/ban`, { user_id: userId });
    }

    await Puppet.with(admin, closer, async (puppet) => {
      await puppet.setState(roomId, TOMBSTONE, { body: "This room has been replaced", replacement_room: successor });
      await audit.append({ type: "refound", room: roomId, successor });
      await attempt(moveAddresses(admin, { old, roomId, successor, closer: puppet, owner }));
      await attempt(puppet.setState(roomId, "m.room.power_levels", silenced(old)));
    });

    let invited = 0;
    for (const userId of old.content("m.room.join_rules").join_rule === "public" ? [] : others("join", "invite")) {
      const invitation = owner.send("invite a member", "POST", encoded`/rooms/${successor}/invite`, {
        user_id: userId,
      });
      if (await attempt(invitation)) invited++;
    }
    return { room_id: roomId, successor, founder, invited, left_out: leftOut, warnings: [...warnings] };
  });
}

async function readRoom(admin: AdminClient, roomId: string): Promise<OldRoom> {
  const state = (await admin.roomState(roomId)) ?? [];
  const create = state.find(({ type, state_key: key }) => type === "m.room.create" && key === "");
  if (!create) throw new MatrixError(404, "M_NOT_FOUND", "No local user is in that room");
  const version = roomVersion(String(create.content.room_version ?? "1"));
  if (!version) throw refusal("Lethe does not know that room's version");
  return new OldRoom(state, version);
}

/** Spec: Client-Server API, "Room Upgrades". Ordinary members can no longer post in the old room or invite to it. */
function silenced(old: OldRoom): object {
  const levels = old.content("m.room.power_levels");
  const floor = Math.max(50, Number(levels.users_default ?? 0) + 1);
  const raised = (key: string) => Math.max(floor, Number(levels[key] ?? 0));
  return { ...levels, events_default: raised("events_default"), invite: raised("invite") };
}

interface Move {
  readonly old: OldRoom;
  readonly roomId: string;
  readonly successor: string;
  readonly closer: Puppet;
  readonly owner: Puppet;
}

/** Local aliases and the directory entry, which are how a stranger finds the room. */
async function moveAddresses(admin: AdminClient, { old, roomId, successor, closer, owner }: Move): Promise<void> {
  const { aliases } = await closer.call({
    action: "list the room's aliases",
    path: encoded`/rooms/${roomId}/aliases`,
    answer: z.object({ aliases: z.array(z.string()) }),
  });
  const { alias, alt_aliases: alternatives } = old.content("m.room.canonical_alias");
  const listing = (id: string) => encoded`/directory/list/room/${id}`;
  await Puppet.with(admin, await Puppet.adminUserId(admin), async (operator) => {
    for (const name of aliases) {
      const path = encoded`/directory/room/${name}`;
      await closer.send("free an alias", "DELETE", path).catch(() => operator.send("free an alias", "DELETE", path));
      await owner.send(`move the alias ${name}`, "PUT", path, { room_id: successor });
    }
    const moved = (name: unknown) => aliases.includes(String(name));
    const canonical = {
      ...(moved(alias) && { alias }),
      alt_aliases: Array.isArray(alternatives) ? alternatives.filter(moved) : [],
    };
    if (aliases.length > 0) await owner.setState(successor, "m.room.canonical_alias", canonical);

    const answer = z.object({ visibility: z.string() });
    const { visibility } = await operator.call({ action: "read the room directory", path: listing(roomId), answer });
    if (visibility !== "public") return;
    await operator.send("list the new room", "PUT", listing(successor), { visibility });
    await operator.send("unlist the old room", "PUT", listing(roomId), { visibility: "private" });
  });
}
