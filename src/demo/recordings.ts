import { readdirSync, readFileSync } from "node:fs";
import type { JsonObject } from "../matrix/json.js";

const FIXTURES = new URL("../../fixtures/", import.meta.url);

/** A room as a real homeserver stored it. Written by fixtures/record.js. */
export interface Recording {
  readonly recordedFrom: string;
  readonly version: string;
  readonly homeserver: string;
  /** A server that was in the room with the user. */
  readonly acquainted: string;
  /** The text of each server's signing key file. */
  readonly keys: Readonly<Record<string, string>>;
  /** Who is to be erased. Their belongings are their display name, avatar and words. */
  readonly user: { readonly id: string; readonly belongings: readonly string[] };
  /** Oldest first. */
  readonly events: readonly JsonObject[];
}

const load = (file: string): Recording => JSON.parse(readFileSync(new URL(file, FIXTURES), "utf8"));

/** Rooms that the user has left, newest room version first. All recordings share servers, keys and users. */
export function loadRecordings(): Recording[] {
  return readdirSync(FIXTURES)
    .filter((file) => /^room-.*\.json$/.test(file))
    .map(load)
    .sort((a, b) => Number(b.version) - Number(a.version));
}

/** A room in which the user is a moderator, and still a member. */
export const loadModeratedRoom = () => load("moderated.json");
