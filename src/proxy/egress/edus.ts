// Spec: Server-Server API, "EDUs".
import { arrayAt, isObject, type Json, type JsonObject, objectAt, setMember, stringAt } from "../../matrix/json.js";
import type { Departure, MayName } from "./departure.js";

/** Filters one transaction's EDUs. An acquainted server goes on getting them: it has to learn that devices are gone. */
export class EduFilter {
  /** EDUs, presence updates and receipts left out. */
  withheld = 0;

  constructor(private readonly departure: Departure) {}

  /** Nothing if none of the EDU may go. */
  async filter(edu: Json): Promise<Json | undefined> {
    const content = objectAt(edu, "content");
    if (!isObject(edu) || !content) return this.whole(edu);
    if (edu.edu_type === "m.typing") return this.whole(edu, this.departure.knowsIn(stringAt(content, "room_id") ?? ""));
    if (edu.edu_type !== "m.presence" && edu.edu_type !== "m.receipt") return this.whole(edu);
    const kept = await (edu.edu_type === "m.presence" ? this.presence(content) : this.receipts(content));
    return kept && this.whole({ ...edu, content: kept });
  }

  private async whole(value: Json, mayName?: MayName): Promise<Json | undefined> {
    if (await this.departure.passes(value, mayName)) return value;
    this.withheld++;
    return undefined;
  }

  private async presence(content: JsonObject): Promise<Json | undefined> {
    const push: Json[] = [];
    for (const update of arrayAt(content, "push") ?? []) if (await this.whole(update)) push.push(update);
    return push.length > 0 ? { ...content, push } : undefined;
  }

  /** By room, then by type, then by user. */
  private receipts(rooms: JsonObject): Promise<Json | undefined> {
    return keep(rooms, (roomId, types) =>
      keep(types, (_, users) =>
        keep(users, async (userId, receipt) =>
          (await this.whole([userId, receipt], this.departure.knowsIn(roomId))) ? receipt : undefined,
        ),
      ),
    );
  }
}

/** A table of the members that `map` gives a value for, or nothing if there are none. */
async function keep(table: Json, map: (key: string, value: Json) => Promise<Json | undefined>) {
  const kept: JsonObject = {};
  for (const [key, value] of isObject(table) ? Object.entries(table) : []) {
    const result = await map(key, value);
    if (result !== undefined) setMember(kept, key, result);
  }
  return Object.keys(kept).length > 0 ? kept : undefined;
}
