import { RepairStore } from "../../store/repairs.js";
import { dropUserRecords } from "../../store/user-records.js";
import type { ErasureContext } from "../context.js";
import type { ErasureStep } from "./step.js";

/** `sweepExports` deletes the files that no request is on record for. */
export function recordsStep({ store }: ErasureContext, sweepExports: () => Promise<void>): ErasureStep {
  return {
    name: "records",
    title: "Delete the user's consent record and export files",
    phase: "final",
    async run({ hash }) {
      await dropUserRecords(store.db, hash);
      await new RepairStore(store.db).forgetDepartures(hash);
      await sweepExports();
      return undefined;
    },
  };
}
