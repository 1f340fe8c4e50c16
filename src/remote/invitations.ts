// Spec: Server-Server API, "Inviting to a room".
import type { Config } from "../config/schema.js";
import { canonicalJson } from "../matrix/canonical-json.js";
import { serverOf } from "../matrix/ids.js";
import { isObject, type JsonObject, objectAt, stringAt } from "../matrix/json.js";
import type { RoomVersion } from "../matrix/room-versions.js";
import type { SigningKey } from "../matrix/signing.js";
import { authorizationHeader } from "../matrix/x-matrix.js";
import { Dialer, problemOf } from "./dialer.js";
import { discover, type Resolvers } from "./discovery.js";
import { requestOnce, type SmallAnswer } from "./request.js";

const ATTEMPT_MS = 30_000;
const part = encodeURIComponent;

/** Its message names a server, and no user. */
export class InvitationFailed extends Error {
  override readonly name = "InvitationFailed";

  constructor(
    readonly server: string,
    problem: string,
    /** The server answered, and would answer the same again. */
    readonly refused = false,
  ) {
    super(`${server} did not take an invitation. ${problem}`);
  }
}

export interface Invitation {
  readonly roomId: string;
  readonly version: RoomVersion;
  readonly id: string;
  readonly pdu: JsonObject;
  /** Whole state events that tell the invited user what the room is. From version 12 the create event must be one. */
  readonly roomState: readonly JsonObject[];
}

/** Hands invitations to the invited users' servers, which sign them. */
export class Invitations {
  readonly #serverName: string;
  readonly #key: SigningKey;
  readonly #resolvers: Resolvers;

  constructor(config: Pick<Config, "server_name" | "outbound">, key: SigningKey, resolvers?: Resolvers) {
    const dialer = new Dialer(config.outbound);
    this.#serverName = config.server_name;
    this.#key = key;
    this.#resolvers = resolvers ?? { request: (to, request) => requestOnce(dialer, to, request) };
  }

  /** The event with the invited server's signature added, and nothing else of its answer. */
  async countersign({ roomId, version, id, pdu, roomState }: Invitation, signal?: AbortSignal): Promise<JsonObject> {
    const server = serverOf(stringAt(pdu, "state_key") ?? "");
    const path = `/_matrix/federation/v2/invite/${part(roomId)}/${part(id)}`;
    const content = { room_version: version.id, event: pdu, invite_room_state: [...roomState] };
    const { status, json } = await this.#ask(server, path, content, signal);
    const event = status === 200 && isObject(json) ? objectAt(json, "event") : undefined;
    const theirs = objectAt(objectAt(event, "signatures"), server);
    if (!theirs) throw new InvitationFailed(server, `It answered ${status}`, status === 403);
    return { ...pdu, signatures: { ...objectAt(pdu, "signatures"), [server]: theirs } };
  }

  /** Whether a server has yet to hear of an event. One that is no longer in the room refuses to say, and so has heard. */
  async lacks(server: string, eventId: string, signal?: AbortSignal): Promise<boolean> {
    const { status } = await this.#ask(server, `/_matrix/federation/v1/event/${part(eventId)}`, undefined, signal);
    return status === 404;
  }

  async #ask(destination: string, path: string, content?: JsonObject, stopped?: AbortSignal): Promise<SmallAnswer> {
    const signal = AbortSignal.any([AbortSignal.timeout(ATTEMPT_MS), ...(stopped ? [stopped] : [])]);
    const method = content ? "PUT" : "GET";
    const signed = { method, uri: path, origin: this.#serverName, destination, content };
    const headers = { "content-type": "application/json", authorization: authorizationHeader(signed, this.#key) };
    const request = { method, path, headers, signal, ...(content && { body: canonicalJson(content) }) } as const;
    let problem = "It offers no federation service";
    const note = (error: unknown) => {
      stopped?.throwIfAborted();
      problem = problemOf(error);
      return undefined;
    };
    for (const target of (await discover(destination, this.#resolvers, signal).catch(note)) ?? []) {
      const answer = await this.#resolvers.request(target, request).catch(note);
      if (answer) return answer;
    }
    throw new InvitationFailed(destination, problem);
  }
}
