import { randomUUID } from "node:crypto";
import { createWriteStream, lstatSync } from "node:fs";
import { rename, rm } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { pipeline } from "node:stream/promises";
import type { Command } from "commander";
import { withApp } from "../../app/app.js";
import { exporterDeps } from "../../app/exports.js";
import { type ExporterDeps, type ExportOptions, exportUser } from "../../export/exporter.js";
import type { Manifest } from "../../export/manifest.js";
import { HomeserverError } from "../../homeserver/admin-client.js";
import { MAS } from "../../homeserver/mas-client.js";
import { codeOf, OperatorError } from "../../util/errors.js";
import type { TaskProgress } from "../../util/tasks.js";
import { counted } from "../../util/wording.js";
import { addDataCommand, type ConfigOption, configOf, type JsonOption } from "../options.js";
import { print, remark } from "../output.js";
import { progress } from "../progress.js";
import { checkLocalUserId } from "../user-id.js";

const WRITE_FAILURES: Record<string, string> = {
  ENOENT: "there is no such directory",
  ENOTDIR: "there is no such directory",
  EACCES: "permission denied",
  EPERM: "permission denied",
  EROFS: "the file system is read-only",
  ENOSPC: "the disk is full",
  EDQUOT: "the disk quota is used up",
  EFBIG: "it is larger than a file may be there",
  ENAMETOOLONG: "the name is too long",
};

export function register(program: Command): void {
  addDataCommand(program, "export <user>", "write a local user's messages, profile and uploads to a ZIP file")
    .requiredOption("-o, --out <file>", "the ZIP file to write")
    .action(async (user: string, options: ConfigOption & JsonOption & { out: string }) => {
      const config = await configOf(options);
      const userId = checkLocalUserId(user, config);
      const file = resolve(options.out);
      const manifest = await withApp(config, (app) =>
        writeFile(exporterDeps(app), userId, file).catch((error) => Promise.reject(explained(error, userId, file))),
      );
      print(options, { file, ...manifest }, ({ counts, rooms, not_included: missing }) => [
        `Wrote ${file}: ${counted(counts.events, "event")} in ${counted(rooms.length, "room")}, and ${counted(counts.uploads, "upload")}.`,
        ...missing.map(({ what, why }) => `Not included: ${what}. ${why}`),
      ]);
      if (manifest.complete) return;
      remark("The homeserver failed to give some of the data. The rest is in the file.");
      process.exitCode = 1;
    });
}

/** The file appears whole or not at all. */
async function writeFile(deps: ExporterDeps, userId: string, file: string): Promise<Manifest> {
  const existing = lstatSync(file, { throwIfNoEntry: false });
  if (existing && !(existing.isFile() && /\.zip$/i.test(file))) {
    throw new OperatorError(`${file} exists, and is not a .zip file. Give --out another name.`);
  }
  const draft = join(dirname(file), `.lethe-${randomUUID()}.part`);
  const interrupted = new AbortController();
  const interrupt = () => interrupted.abort(new OperatorError("Interrupted. Nothing was written."));
  process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
  let tasks: TaskProgress[] = [];
  const options: ExportOptions = {
    scratchDir: dirname(file),
    signal: interrupted.signal,
    save: (zip, signal) =>
      pipeline(zip, createWriteStream(draft, { flags: "wx", mode: 0o600, flush: true }), { signal }),
    onProgress({ done, total, events }) {
      tasks = [
        { label: "Rooms and uploads", done, total },
        { label: "Events", done: events, total: null },
      ];
    },
  };
  try {
    const manifest = await progress.follow(
      async () => tasks,
      () => exportUser(deps, userId, options),
    );
    await rename(draft, file);
    return manifest;
  } catch (error) {
    await rm(draft, { force: true }).catch(() => {});
    throw interrupted.signal.reason ?? error;
  } finally {
    process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
  }
}

function explained(error: unknown, userId: string, file: string): unknown {
  if (error instanceof HomeserverError) {
    if (error.errcode === "M_NOT_FOUND") return new OperatorError(`The homeserver has no account ${userId}.`);
    const tokenRefused = error.who !== MAS && [401, 403].includes(error.status);
    const advice = tokenRefused ? " Check homeserver.admin_token_path." : "";
    return new OperatorError(`${error.message}. Nothing was written.${advice}`);
  }
  if (!(error instanceof Error && "syscall" in error)) return error;
  return new OperatorError(`Cannot write ${file}: ${WRITE_FAILURES[codeOf(error) ?? ""] ?? error.message}.`);
}
