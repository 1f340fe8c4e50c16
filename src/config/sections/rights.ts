import { z } from "zod";
import type { FileFields } from "../fields.js";

export const rightsSection = (_file: FileFields) => ({
  consent: z.strictObject({}).optional(),
  export: z.strictObject({}).prefault({}),
});
