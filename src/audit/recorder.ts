/** What became of an event on its way to a server, when it was not left untouched. */
export type CountedFate = "hidden" | "bridged" | "stranded" | "redacted" | "withheld";

/** Why a stranger was given an erased user's ID. */
export type ExposureReason = "pinned_room" | "auth_chain" | "live_event";

export interface Exposure {
  readonly roomId: string;
  readonly server: string;
  readonly userHash: string;
  readonly reason: ExposureReason;
}

export interface Refusal {
  readonly roomId: string;
  readonly server: string;
}

/** Where the request path reports what it did. `endpoint` is always a name from the endpoint table. */
export interface Recorder {
  request(endpoint: string, status: number, seconds: number): void;
  events(fate: CountedFate, count: number): void;
  /** May be called again for the same exposure; resolves when it is in the audit log. */
  exposure(exposure: Exposure): Promise<void>;
  /** Called for every refused request; resolves when it is in the audit log. */
  refusal(refusal: Refusal): Promise<void>;
  lastCheckBlock(endpoint: string): void;
}
