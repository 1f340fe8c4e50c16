import { z } from "zod";
import { type FileFields, text } from "../fields.js";

export const outboundSection = (_file: FileFields) => ({
  outbound: z
    .strictObject({
      verify_certificates: z.boolean().default(true),
      allow_networks: z.array(text).default([]),
    })
    .prefault({}),
  notices: z.strictObject({}).prefault({}),
});
