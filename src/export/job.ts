import type { Archive } from "./archive.js";
import type { Manifest } from "./manifest.js";
import type { ExportSource } from "./source.js";

export interface Progress {
  /** Rooms and uploads. How many events there are is known only at the end. */
  readonly done: number;
  readonly total: number;
  readonly events: number;
}

/** What the parts of one export share. */
export interface ExportJob {
  readonly userId: string;
  readonly source: ExportSource;
  readonly archive: Archive;
  readonly manifest: Manifest;
  /** Rooms that the user is known to have been in. */
  readonly knownRooms: ReadonlySet<string>;
  /** Reports progress, having finished this many more rooms or uploads. */
  advance(by: number): void;
}
