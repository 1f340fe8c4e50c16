import { z } from "zod";
import { pathFrom } from "./fields.js";
import { clientSection } from "./sections/client.js";
import { generalSection } from "./sections/general.js";
import { limitsSection } from "./sections/limits.js";
import { listenSection } from "./sections/listen.js";
import { outboundSection } from "./sections/outbound.js";
import { probeSection } from "./sections/probe.js";

/** The schema for a config file in `directory`. */
export function configSchema(directory: string) {
  const file = { path: pathFrom(directory) };
  return z.strictObject({
    ...generalSection(file),
    ...listenSection(file),
    ...limitsSection(),
    ...outboundSection(file),
    ...probeSection(file),
    ...clientSection(file),
  });
}

/** Keys are spelt as in the file. Paths are absolute, and durations are in milliseconds. */
export type Config = z.output<ReturnType<typeof configSchema>>;
export type ListenerName = keyof Config["listen"];
export type ListenerConfig = Config["listen"]["federation"];
