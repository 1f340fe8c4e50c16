import { z } from "zod";
import { parseNetwork } from "../../util/networks.js";
import { duration, type FileFields, httpUrl, text } from "../fields.js";
import { PIN_POLICIES } from "./general.js";

const networks = z.array(
  text.refine((value) => parseNetwork(value) !== undefined, "must be an IP address or a range, such as 10.0.0.0/8"),
);

export const outboundSection = ({ path }: FileFields) => ({
  outbound: z
    .strictObject({
      verify_certificates: z.boolean().default(true),
      extra_ca_paths: z.array(path).default([]),
      allow_networks: networks.default([]),
      egress_clients: networks.default(["127.0.0.0/8", "::1"]),
    })
    .prefault({}),
  notices: z
    .strictObject({
      send: z.boolean().default(true),
      give_up_after: duration.prefault("7d"),
      appservices: z
        .array(
          z.strictObject({
            name: text.regex(/^[\w.-]{1,64}$/, "must be up to 64 letters, digits, dots, dashes and underscores"),
            url: httpUrl,
            hs_token_path: path,
          }),
        )
        .refine((list) => new Set(list.map(({ name }) => name)).size === list.length, "must not repeat a name")
        .default([]),
      accept: z.boolean().default(true),
      pinned_rooms: z.enum(PIN_POLICIES).optional(),
      accept_per_server_per_hour: z.int().positive().default(100),
      accept_per_hour: z.int().positive().default(1000),
    })
    .prefault({}),
});
