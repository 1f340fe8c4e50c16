import type { ErasureContext } from "../context.js";
import type { Upkeep } from "../rooms/upkeep.js";
import type { ErasureStep } from "./step.js";

/** Opening begins at the cut-off, beside the steps. With no grace period, deactivation could overtake it. */
export function openStep({ roomStore }: ErasureContext, upkeep: Upkeep): ErasureStep {
  return {
    name: "open",
    title: "Finish opening the rooms that can be opened",
    phase: "final",
    async run({ hash }, signal) {
      await upkeep.tend(await roomStore.roomsOf(hash), signal);
      return undefined;
    },
  };
}
