import { createSecureContext, type Server } from "node:tls";
import { messageOf, OperatorError } from "./errors.js";
import type { Logger } from "./log.js";
import { Loop } from "./loop.js";
import { readOperatorFile } from "./operator-file.js";

export interface TlsPaths {
  readonly certificate_path: string;
  readonly key_path: string;
}

export interface TlsPair {
  readonly cert: string;
  readonly key: string;
}

const CHECK_INTERVAL = 2000;

export function loadTls(paths: TlsPaths): TlsPair {
  return validated(readPair(paths), paths);
}

/**
 * Gives `server` the new certificate when the files change. They are read, not watched: certbot and Kubernetes renew
 * by swapping symbolic links, which a watcher misses. A half-written pair is skipped, and the old one stays in use.
 */
export function reloadTls(server: Pick<Server, "setSecureContext">, paths: TlsPaths, log: Logger): Loop {
  let current: TlsPair | undefined;
  return new Loop({
    name: "tls",
    interval: CHECK_INTERVAL,
    log,
    async run() {
      const pair = readPair(paths);
      if (pair.cert === current?.cert && pair.key === current.key) return;
      server.setSecureContext(validated(pair, paths));
      if (current) log.info("Loaded a renewed TLS certificate");
      current = pair;
    },
  });
}

function readPair(paths: TlsPaths): TlsPair {
  const readPem = (path: string, what: string) =>
    `${readOperatorFile(path, what)
      .trim()
      .replace(/\s*\n\s*/g, "\n")}\n`;
  return { cert: readPem(paths.certificate_path, "TLS certificate"), key: readPem(paths.key_path, "TLS key") };
}

function validated(pair: TlsPair, paths: TlsPaths): TlsPair {
  try {
    createSecureContext(pair);
    return pair;
  } catch (error) {
    throw new OperatorError(
      `${paths.certificate_path} and ${paths.key_path} must be a PEM certificate and its unencrypted key (${messageOf(error)}).`,
    );
  }
}
