import { existsSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";

const SOURCE = join(import.meta.dirname, "../../../src");
const STATIC_IMPORT = /^(?:import|export) (?!type )(?:[^;"]* from )?"([^"]+)";$/gm;

/** The packages that are loaded with these files, before any `import()`. */
function packagesOf(...entries) {
  const files = new Set(entries.map((entry) => join(SOURCE, entry)));
  const packages = new Set();
  for (const file of files) {
    expect(existsSync(file), file).toBe(true);
    for (const [, name] of readFileSync(file, "utf8").matchAll(STATIC_IMPORT)) {
      if (name.startsWith(".")) files.add(join(dirname(file), name.replace(/\.js$/, ".ts")));
      else if (!name.startsWith("node:")) packages.add(name);
    }
  }
  return [...packages];
}

test("the help loads only the argument parser", () => {
  expect(packagesOf("cli/main.ts")).toEqual(["commander"]);
});

test("asking a running server for its status loads nothing more", () => {
  expect(packagesOf("cli/main.ts", "cli/commands/status.ts")).toEqual(["commander"]);
});

test("serving loads PostgreSQL's driver and the egress's certificates only on demand", () => {
  const loaded = packagesOf("cli/main.ts", "cli/commands/serve.ts");
  expect(loaded).toContain("kysely");
  for (const name of ["pg", "@peculiar/x509"]) expect(loaded).not.toContain(name);
});
