// Lethe as npm installs it: from a copy of the checkout that has nothing built or installed, into a prefix of its own.
import { execFileSync } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { scratchDir } from "./processes.js";

const ROOT = fileURLToPath(new URL("../..", import.meta.url));
const manifestOf = (dir) => JSON.parse(readFileSync(join(dir, "package.json"), "utf8"));

/** A new git repository with the files that building and packing read, as they are now. */
export function freshCheckout() {
  const dir = scratchDir("checkout");
  const sources = ["package.json", "package-lock.json", "prepare.js", "tsconfig.json", ".gitignore", "README.md"];
  for (const name of [...sources, "LICENSE", "src", "config", "fixtures", "docs"]) {
    cpSync(join(ROOT, name), join(dir, name), { recursive: true });
  }
  const git = (...args) =>
    execFileSync("git", ["-c", "user.name=Test", "-c", "user.email=test@example.org", ...args], { cwd: dir });
  git("init", "--quiet");
  git("add", ".");
  git("commit", "--quiet", "--no-gpg-sign", "--message", "Lethe");
  return dir;
}

/** Offers better-sqlite3's installer the binding that this checkout has, which saves minutes of compiling. */
function prebuiltBinding() {
  const dir = scratchDir("prebuilds");
  const source = join(ROOT, "node_modules", "better-sqlite3");
  const target = `node-v${process.versions.modules}-${process.platform}-${process.arch}`;
  const archive = join(dir, `better-sqlite3-v${manifestOf(source).version}-${target}.tar.gz`);
  execFileSync("tar", ["-czf", archive, "-C", source, "build/Release/better_sqlite3.node"]);
  return dir;
}

/** The environment of a shell in which `npm install --global` goes to a new folder, whose commands come first. */
export function ownPrefix() {
  const prefix = scratchDir("prefix");
  // `npm run` hands its settings down, and puts the checkout's compiler on the PATH.
  const handedDown = Object.keys(process.env).filter((name) => /^npm_(?!config_)|^npm_config_.*prefix$/.test(name));
  const path = process.env.PATH.split(":").filter((dir) => !dir.includes("node_modules"));
  return {
    ...Object.fromEntries(handedDown.map((name) => [name, undefined])),
    // `startProcess` drops these, and npm may need them to reach its registry.
    ...Object.fromEntries(Object.entries(process.env).filter(([name]) => /^(https?|no)_proxy$/i.test(name))),
    PATH: [join(prefix, "bin"), ...path].join(":"),
    npm_config_prefix: prefix,
    npm_config_globalconfig: execFileSync("npm", ["config", "get", "globalconfig"], { encoding: "utf8" }).trim(),
    npm_config_prefer_offline: "true",
    npm_config_better_sqlite3_local_prebuilds: prebuiltBinding(),
  };
}
