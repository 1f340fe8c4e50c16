import { z } from "zod";
import { type FileFields, text } from "../fields.js";

const PORT_ADVICE = "must be a port number from 0 to 65535";
// Templating tools quote numbers.
const port = z.preprocess(
  (value) => (typeof value === "string" && /^\s*\d+\s*$/.test(value) ? Number(value) : value),
  z.int(PORT_ADVICE).min(0, PORT_ADVICE).max(65_535, PORT_ADVICE),
);

export const listenSection = ({ path }: FileFields) => {
  const listener = (defaultHost: string, defaultPort: number) =>
    z.strictObject({
      host: text.default(defaultHost),
      port: port.default(defaultPort),
      tls: z.strictObject({ certificate_path: path, key_path: path }).optional(),
    });
  return {
    listen: z
      .strictObject({
        federation: listener("0.0.0.0", 8448).prefault({}),
        admin: listener("127.0.0.1", 8449).prefault({}),
        metrics: listener("127.0.0.1", 9448).prefault({}),
        egress: listener("127.0.0.1", 3128).optional(),
        client: listener("127.0.0.1", 8450).optional(),
      })
      .superRefine((listeners, context) => {
        const taken = new Map<string, string>();
        for (const [name, address] of Object.entries(listeners)) {
          if (!address?.port) continue;
          const key = `${address.host} ${address.port}`;
          const other = taken.get(key);
          if (other) context.addIssue({ code: "custom", path: [name, "port"], message: `is taken by listen.${other}` });
          taken.set(key, name);
        }
      })
      .prefault({}),
  };
};
