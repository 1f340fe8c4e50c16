import type { Db } from "../database.js";
import { up as erasures } from "./0001-erasures.js";
import { up as rooms } from "./0002-rooms.js";
import { up as audit } from "./0003-audit.js";
import { up as outbound } from "./0004-outbound.js";
import { up as rights } from "./0005-rights.js";
import { up as repairs } from "./0006-repairs.js";
import { up as roomUsers } from "./0007-room-users.js";
import { up as upkeep } from "./0008-upkeep.js";
import { up as successors } from "./0009-successors.js";
import { up as preparations } from "./0010-preparations.js";

/** In order. The names are stored, and a migration that has been released is never changed. */
export const MIGRATIONS = new Map<string, (db: Db) => Promise<void>>([
  ["0001-erasures", erasures],
  ["0002-rooms", rooms],
  ["0003-audit", audit],
  ["0004-outbound", outbound],
  ["0005-rights", rights],
  ["0006-repairs", repairs],
  ["0007-room-users", roomUsers],
  ["0008-upkeep", upkeep],
  ["0009-successors", successors],
  ["0010-preparations", preparations],
]);
