import type { Command } from "commander";
import { createServer } from "../../app/serve.js";
import { createLogger } from "../../util/log.js";
import { limitHeapGrowth, releaseSpareMemory } from "../../util/memory.js";
import { addCommand, type ConfigOption, configOf } from "../options.js";

/** Time for background work to end after the listeners have drained. It is safe to cut short: every job resumes. */
const STOP_ALLOWANCE = 4000;

export function register(program: Command): void {
  addCommand(program, "serve", "run the proxy").action(async (options: ConfigOption) => {
    const config = await configOf(options);
    const log = createLogger(config.log_level);
    // Node's own report would print the error's every property, user IDs included.
    process.on("uncaughtException", (err) => {
      log.fatal({ err }, "Lethe crashed");
      process.exit(1);
    });
    // A second signal finds no handler, and ends the process at once.
    const signalled = new Promise((resolve) => process.once("SIGTERM", resolve).once("SIGINT", resolve));

    limitHeapGrowth();
    const app = await createServer(config, log);
    try {
      await app.start();
      log.info({ mode: config.mode, store: app.store.engine, erasures: app.registry.size }, "Lethe has started");
      if (config.mode === "observe") log.warn("Observe mode: nothing is hidden, and nothing is deleted");
      await releaseSpareMemory();
      await signalled;
      log.info("Finishing the requests under way");
      setTimeout(() => process.exit(0), config.shutdown_timeout + STOP_ALLOWANCE).unref();
    } finally {
      await app.stop();
    }
    log.info("Lethe has stopped");
  });
}
