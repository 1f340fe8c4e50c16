import type { Exposure } from "../store/room-tables.js";

/** What became of an event on its way to a server, when it was not left untouched. */
export type CountedFate = "hidden" | "bridged" | "stranded" | "redacted" | "withheld" | "relayed";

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
