import module from "node:module";
import { join } from "node:path";

/**
 * Keeps compiled code between runs, from Node.js 22.1. Node's own default is under /tmp, where another user could
 * plant code for a process that holds the signing key. A directory that cannot be written only means no cache.
 */
export function enableCompileCache({ XDG_CACHE_HOME, HOME } = process.env): void {
  const caches = XDG_CACHE_HOME || (HOME && join(HOME, ".cache"));
  if (!caches || !("enableCompileCache" in module) || typeof module.enableCompileCache !== "function") return;
  module.enableCompileCache(join(caches, "lethe"));
}
