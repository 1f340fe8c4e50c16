import type { Stance } from "../rewrite/view-choice.js";
import { isAffected, type Room } from "../rooms/room.js";
import type { Rooms } from "../rooms/rooms.js";
import type { ViewDeps } from "./context.js";
import { RoomView } from "./room-view.js";

export interface ViewRequest {
  readonly roomId: string;
  readonly stance?: Stance;
  /** Event IDs from the request or the answer, as a way into the room. */
  readonly hints?: readonly string[];
  /** Look at the homeserver again. */
  readonly fresh?: boolean;
  /** The bytes to be rewritten. */
  readonly body?: Buffer | undefined;
  /** The request is about stand-ins, so even a room without erased users has work to do. */
  readonly standIns?: boolean;
}

/** Opens a server's view of a room. */
export class Views {
  constructor(
    private readonly rooms: Rooms,
    readonly deps: ViewDeps,
  ) {}

  /** The same views for a server that is made up. */
  hypothetical(): Views {
    return new Views(this.rooms, { ...this.deps, hypothetical: true });
  }

  /** Nothing if no erasure touches the room or the body, or if the server is the homeserver itself. */
  async open(server: string, request: ViewRequest): Promise<RoomView | undefined> {
    if (server === this.deps.serverName) return undefined;
    const { roomId, body, stance = "member" } = request;
    // Entering an affected room has just read it, so a pass over an answer that can be huge would tell nothing new.
    const justRead = stance === "entering" && isAffected(this.rooms.peek(roomId));
    const named = body && !justRead ? await this.deps.names.allIn([body]) : [];
    const room = await this.roomFor(server, request, named);
    const affected = named.length > 0 || request.standIns || (await this.isTouched(room));
    return affected ? this.of(room, server, stance) : undefined;
  }

  of(room: Room, server: string, stance: Stance): Promise<RoomView> {
    return RoomView.open(this.deps, room, server, stance);
  }

  /** An erased user who was never in a room can still be named in its topic, or have written it in its predecessor. */
  private async isTouched(room: Room): Promise<boolean> {
    return isAffected(room) || room.mentionsErased || !(await this.deps.upgrades.originalsOf(room)).isEmpty;
  }

  /** A server or an erased user that the last reading does not show in the room may have come since. */
  private async roomFor(server: string, request: ViewRequest, named: readonly string[]): Promise<Room> {
    const { roomId, hints = [], stance = "member" } = request;
    const known = request.fresh ? undefined : this.rooms.peek(roomId);
    const showsServer = stance !== "member" || this.deps.hypothetical || known?.servers.has(server);
    const showsUsers = named.every((userId) => known?.subjects.has(userId));
    return known && showsServer && showsUsers ? known : this.rooms.open(roomId, { fresh: true, hints });
  }
}
