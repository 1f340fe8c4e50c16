// Spec: Server-Server API, "Resolving server names".
import type { SrvRecord } from "node:dns";
import { resolveSrv } from "node:dns/promises";
import { isIP } from "node:net";
import { z } from "zod";
import { hostOf, isServerName } from "../matrix/ids.js";
import { codeOf } from "../util/errors.js";
import type { Destination, SmallAnswer, SmallRequest } from "./request.js";

const DEFAULT_PORT = 8448;
const SERVICES = ["_matrix-fed._tcp", "_matrix._tcp"];
const MAX_REDIRECTS = 5;
const MAX_TARGETS = 4;
const WELL_KNOWN_MS = 15_000;
const NO_SUCH_RECORD = ["ENOTFOUND", "ENODATA"];

const wellKnown = z.object({ "m.server": z.string().refine(isServerName) });

export interface Resolvers {
  request(to: Destination, request: SmallRequest): Promise<SmallAnswer>;
  srv?(name: string): Promise<SrvRecord[]>;
}

export const unbracketed = (host: string) => host.replace(/^\[(.*)\]$/, "$1");

function split(name: string): { host: string; port: number | undefined } {
  const host = hostOf(name);
  return { host: unbracketed(host), port: host === name ? undefined : Number(name.slice(host.length + 1)) };
}

/** The name that a server delegates to. Any failure means that it does not. */
async function delegate(name: string, { request }: Resolvers, stopped: AbortSignal): Promise<string | undefined> {
  const signal = AbortSignal.any([stopped, AbortSignal.timeout(WELL_KNOWN_MS)]);
  try {
    let url = new URL(`https://${name}/.well-known/matrix/server`);
    for (let hop = 0; hop <= MAX_REDIRECTS && url.protocol === "https:"; hop++) {
      const host = unbracketed(url.hostname);
      const to = { host, port: Number(url.port || 443), tlsName: host, authority: url.host };
      const { status, headers, json } = await request(to, { method: "GET", path: url.pathname + url.search, signal });
      if (status === 200) return wellKnown.safeParse(json).data?.["m.server"];
      if (status < 300 || status >= 400 || typeof headers.location !== "string") break;
      url = new URL(headers.location, url);
    }
  } catch {
    stopped.throwIfAborted();
  }
  return undefined;
}

/** RFC 2782: by priority, and at random by weight within one. */
function inOrder(records: readonly SrvRecord[]): SrvRecord[] {
  const drawn = records.map((record) => ({ ...record, draw: Math.random() ** (1 / (record.weight || 0.01)) }));
  return drawn.sort((a, b) => a.priority - b.priority || b.draw - a.draw);
}

async function locate(name: string, { srv = resolveSrv }: Resolvers): Promise<Destination[]> {
  const { host, port } = split(name);
  const identity = { tlsName: host, authority: name };
  for (const service of port === undefined && isIP(host) === 0 ? SERVICES : []) {
    const records = await srv(`${service}.${host}`).catch((error: unknown) => {
      // After any other failure the default port could be somebody else's.
      if (NO_SUCH_RECORD.includes(codeOf(error) ?? "")) return [];
      throw error;
    });
    if (records.length === 0) continue;
    const offered = inOrder(records).filter((record) => record.name !== "" && record.name !== ".");
    return offered.slice(0, MAX_TARGETS).map((record) => ({ ...identity, host: record.name, port: record.port }));
  }
  return [{ ...identity, host, port: port ?? DEFAULT_PORT }];
}

/** Where a server takes federation requests, in the order to try. */
export async function discover(name: string, resolvers: Resolvers, signal: AbortSignal): Promise<Destination[]> {
  if (!isServerName(name)) return [];
  const { host, port } = split(name);
  const mayDelegate = port === undefined && isIP(host) === 0;
  return locate((mayDelegate ? await delegate(name, resolvers, signal) : undefined) ?? name, resolvers);
}
