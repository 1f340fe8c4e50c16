import module from "node:module";
import { join } from "node:path";

/** Where the command line keeps what only saves time. Not under /tmp, where another user could plant something. */
export function cacheDirectory({ XDG_CACHE_HOME, HOME } = process.env): string | undefined {
  const caches = XDG_CACHE_HOME || (HOME && join(HOME, ".cache"));
  return caches ? join(caches, "lethe") : undefined;
}

/** Keeps compiled code between runs, from Node.js 22.1. A directory that cannot be written only means no cache. */
export function enableCompileCache(): void {
  const directory = cacheDirectory();
  if (!directory || !("enableCompileCache" in module) || typeof module.enableCompileCache !== "function") return;
  module.enableCompileCache(directory);
}
