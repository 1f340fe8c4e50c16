import { readdirSync } from "node:fs";
import { extname } from "node:path";
import { fileURLToPath } from "node:url";

/**
 * Imports every module in `directory` beside the module at `importerUrl`, in order of name. The importer's own
 * extension picks the files, so this works from the build and from the TypeScript source alike.
 */
export async function importDirectory<Module>(importerUrl: string, directory: string): Promise<Map<string, Module>> {
  const extension = extname(fileURLToPath(importerUrl));
  const base = new URL(`${directory}/`, importerUrl);
  const files = readdirSync(base).filter((file) => /^[\w-]+\.\w+$/.test(file) && extname(file) === extension);
  const entries = files.sort().map(async (file) => {
    const module: Module = await import(new URL(file, base).href);
    return [file.slice(0, -extension.length), module] as const;
  });
  return new Map(await Promise.all(entries));
}
