import { z } from "zod";
import type { FileFields } from "../fields.js";

export const probeSection = (_file: FileFields) => ({
  probe: z.strictObject({}).prefault({}),
});
