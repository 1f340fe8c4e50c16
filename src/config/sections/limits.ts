import { z } from "zod";

export const limitsSchema = z.strictObject({});
export type Limits = z.output<typeof limitsSchema>;

export const limitsSection = () => ({ limits: limitsSchema.prefault({}) });
