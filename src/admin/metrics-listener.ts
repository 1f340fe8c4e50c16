import Fastify, { type FastifyInstance } from "fastify";
import type { Registry } from "prom-client";
import type { TlsPair } from "../util/tls.js";
import { renderStatusPage, STATUS_PAGE_POLICY, type Status } from "./status-page.js";

/** Well inside Prometheus's default of 10 s for a scrape. */
const STORE_WAIT_MS = 3000;

export interface MetricsListenerOptions {
  readonly registry: Registry;
  /** Why this replica should be given no traffic; empty when it is ready. */
  problems(): string[];
  status(): Promise<Status>;
  readonly tls?: TlsPair | undefined;
}

/** The value, or undefined if the store fails or hangs. That is when the remaining figures are needed most. */
export function unlessStuck<T>(work: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), STORE_WAIT_MS);
    work.then(resolve, () => resolve(undefined)).finally(() => clearTimeout(timer));
  });
}

async function scrape(registry: Registry): Promise<string> {
  const names = registry.getMetricsAsArray().map(({ name }) => name);
  const parts = await Promise.all(names.map((name) => unlessStuck(registry.getSingleMetricAsString(name))));
  return parts.flatMap((part) => (part === undefined ? [] : `${part}\n`)).join("\n");
}

/** Needs no token, so nothing served here may name a user, a room or another server. */
export function createMetricsListener({ registry, problems, status, tls }: MetricsListenerOptions): FastifyInstance {
  const app = Fastify({ https: tls ?? null, forceCloseConnections: true, requestTimeout: 30_000 });
  app.addHook("onRequest", async (_request, reply) => {
    reply.headers({ "cache-control": "no-store", "x-content-type-options": "nosniff" });
  });
  app.get("/metrics", async (_request, reply) => reply.type(registry.contentType).send(await scrape(registry)));
  app.get("/healthz", async () => "ok\n");
  app.get("/readyz", async (_request, reply) => {
    const found = problems();
    return reply.code(found.length === 0 ? 200 : 503).send(`${found.join("\n") || "ready"}\n`);
  });
  app.get("/", async (_request, reply) => {
    const page = renderStatusPage(await status());
    return reply.type("text/html; charset=utf-8").header("content-security-policy", STATUS_PAGE_POLICY).send(page);
  });
  app.setNotFoundHandler((_request, reply) => reply.code(404).send("Try /, /metrics, /healthz or /readyz\n"));
  return app;
}
