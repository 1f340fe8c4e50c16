import { badJson } from "../../matrix/errors.js";
import { arrayAt, isObject, type Json, without } from "../../matrix/json.js";
import { encode } from "../answer.js";
import type { Departure, Filtered } from "./departure.js";
import { EduFilter } from "./edus.js";
import { filterPdus } from "./pdus.js";

/** Each event and EDU gets the last check by itself: a transaction that was refused would be repeated for ever. */
export async function filterTransaction(departure: Departure, countEdus: (count: number) => void): Promise<Filtered> {
  const { content } = departure;
  const [givenPdus, givenEdus] = [arrayAt(content, "pdus"), arrayAt(content, "edus")];
  if (!isObject(content)) throw badJson("A transaction is not a JSON object");
  const envelope = without(content, [...(givenPdus ? ["pdus"] : []), ...(givenEdus ? ["edus"] : [])]);
  await departure.assertPasses(encode(envelope));

  const { pdus, commits } = await filterPdus(departure, givenPdus ?? []);
  const filter = new EduFilter(departure);
  const edus: Json[] = [];
  for (const given of givenEdus ?? []) {
    const edu = await filter.filter(given);
    if (edu !== undefined) edus.push(edu);
  }
  return {
    content: { ...envelope, ...(givenPdus && { pdus }), ...(givenEdus && { edus }) },
    emptied: pdus.length + edus.length === 0 && (givenPdus?.length ?? 0) + (givenEdus?.length ?? 0) > 0,
    async commit() {
      for (const commit of commits) await commit();
      countEdus(filter.withheld);
    },
  };
}
