import { z } from "zod";
import { duration, type FileFields } from "../fields.js";

const COUNT_ADVICE = "must be a whole number above 0";
const count = z.int(COUNT_ADVICE).min(1, COUNT_ADVICE);

export const probeSection = (_file: FileFields) => ({
  probe: z
    .strictObject({
      interval: duration
        .refine((milliseconds) => milliseconds === 0 || milliseconds >= 1000, "must be at least 1s, or 0 for never")
        .prefault("1h"),
      users_per_run: count.default(5),
      events_per_room: count.default(1000),
    })
    .prefault({}),
});
