// npm runs this after `npm ci`, before `npm pack`, and when it installs Lethe from a git repository.
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from "node:fs";
import { join } from "node:path";

const { env } = process;

function npm(...args) {
  // Whatever the npm that called this was asked to do, these calls are about this folder. Its output may be JSON.
  const here = ["--global=false", "--location=project", `--prefix=${process.cwd()}`, "--dry-run=false"];
  execFileSync(process.execPath, [env.npm_execpath, ...args, ...here], { stdio: ["ignore", 2, 2] });
}

/**
 * For `npm install --global git+…`, npm means to install the dependencies of a temporary clone. As --global still
 * applies, it links the clone into the global folder instead. It would then unpack Lethe through that link and delete
 * the clone. Dependencies would be lost the same way, but npm unpacks a package that has `bundleDependencies` before
 * them, which is why package.json bundles one.
 */
function undoLinkToClone() {
  const isInnerInstall = env._PACOTE_NO_PREPARE_ !== undefined;
  const isTemporaryClone = /[\\/]git-clone[^\\/]*$/.test(process.cwd());
  if (isInnerInstall || !isTemporaryClone) return;
  const installed = join(env.npm_config_global_prefix ?? "", "lib", "node_modules", env.npm_package_name);
  if (!existsSync(installed) || !lstatSync(installed).isSymbolicLink()) return;
  if (realpathSync(installed) !== realpathSync(".")) return;
  unlinkSync(installed);
  mkdirSync(installed);
}

if (!existsSync("node_modules/typescript")) npm("ci", "--include=dev", "--ignore-scripts");
npm("run", "build");
// npm does this when it links a command, but not if the link is there already.
chmodSync("dist/cli/main.js", 0o755);
undoLinkToClone();
