import type { Config, ListenerName } from "../config/schema.js";
import type { Logger } from "../util/log.js";
import type { Loop } from "../util/loop.js";
import { loadTls, type TlsPair } from "../util/tls.js";
import { type Listenable, Listener } from "./listeners.js";

type Hook = () => unknown;

/** What starts and stops with the app. Its members are bound, so they can be taken apart. */
export function createLifecycle(config: Config, log: Logger, serving: boolean) {
  const listeners: Listener[] = [];
  const startHooks: Hook[] = [];
  const stopHooks: Hook[] = [];
  const checks: (() => string | undefined)[] = [];
  let phase: "Starting" | "Shutting down" | undefined = "Starting";
  let stopped: Promise<void> | undefined;

  async function stop(): Promise<void> {
    phase = "Shutting down";
    const drain = (wanted: (listener: Listener) => boolean, timeout: number) =>
      Promise.all(listeners.filter(wanted).map((listener) => listener.drain(timeout)));
    // The metrics listener goes last, so that /readyz tells a load balancer what is happening.
    await drain(({ name }) => name !== "metrics", config.shutdown_timeout);
    await drain(({ name }) => name === "metrics", 500);
    for (const hook of stopHooks.toReversed()) {
      try {
        await hook();
      } catch (err) {
        log.warn({ err }, "A part did not stop cleanly");
      }
    }
  }

  return {
    /** True under `lethe serve`. Other commands build the same app, but never start it. */
    serving,

    /** The certificate to make a listener's server with, if it is to have one. `listen` keeps it up to date. */
    tls(name: ListenerName): TlsPair | undefined {
      const paths = config.listen[name]?.tls;
      return serving && paths ? loadTls(paths) : undefined;
    },

    /** Binds a fastify instance or a Node server to `listen.<name>` at the start, and drains it at the end. */
    listen(name: ListenerName, server: Listenable): void {
      listeners.push(new Listener(name, server));
    },

    /** Runs once every listener is up. */
    onStart(hook: Hook): void {
      startHooks.push(hook);
    },

    /** Runs after the listeners have drained, last added first, whether or not the app was started. */
    onStop(hook: Hook): void {
      stopHooks.push(hook);
    },

    background(work: Pick<Loop, "start" | "stop">): void {
      startHooks.push(() => work.start());
      stopHooks.push(() => work.stop());
    },

    /** `check` gives the reason why the app is not ready, if there is one. */
    addReadinessCheck(check: () => string | undefined): void {
      checks.push(check);
    },

    /** Empty when ready. */
    readiness(): string[] {
      return phase ? [phase] : checks.flatMap((check) => check() ?? []);
    },

    async start(): Promise<void> {
      for (const listener of listeners) await listener.open(config, log);
      for (const hook of startHooks) await hook();
      if (!stopped) phase = undefined;
    },

    stop(): Promise<void> {
      stopped ??= stop();
      return stopped;
    },
  };
}

export type Lifecycle = ReturnType<typeof createLifecycle>;
