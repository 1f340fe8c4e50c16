// What the benchmarks share. Memory is read from /proc, so they run on Linux.
import { readFileSync, writeFileSync } from "node:fs";
import { Agent, request } from "node:http";
import { startProcess } from "../support/processes.js";

/** A size, times `BENCH_SCALE`. At 0.1 a benchmark shows quickly that it works, and little else. */
export const scaled = (size) => Math.max(1, Math.round(size * (process.env.BENCH_SCALE ?? 1)));
export const count = (number) => number.toLocaleString("en");
export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
export const ms = (value) => `${value.toFixed(value < 100 ? 1 : 0)} ms`;
export const mib = (bytes) => `${(bytes / 2 ** 20).toFixed(0)} MiB`;

/** One row of the report. The target is `{ most }` or `{ least }`; with neither, the row is for information. */
export function result({ most, least, ...row }) {
  if (most === undefined && least === undefined) return row;
  const target = most === undefined ? `>= ${least}` : `<= ${most}`;
  return { ...row, target, met: most === undefined ? row.ratio >= least : row.ratio <= most };
}

export async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** Measures each side in turn, so that drift in the machine falls on all alike, and gives their medians. */
export async function alternate(rounds, ...sides) {
  const samples = sides.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, measure] of sides.entries()) samples[index].push(await measure(round));
  }
  return samples.map(median);
}

const memory = (pid, field) =>
  1024 * new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1];

export const residentSize = (pid) => memory(pid, "VmRSS");

/** A process's resident memory before some work, and at its peak during it. */
export async function memoryDuring(pid, work) {
  writeFileSync(`/proc/${pid}/clear_refs`, "5");
  const before = memory(pid, "VmRSS");
  await work();
  return { before, peak: memory(pid, "VmHWM") };
}

const agent = new Agent({ keepAlive: true });

/** A request on a kept connection that must succeed. Resolves to the size of the answer, which is thrown away. */
export function drain(url, path, { method = "GET", authorization, body } = {}) {
  return new Promise((resolve, reject) => {
    const headers = authorization ? { authorization } : {};
    request(url, { path, method, headers, agent }, (response) => {
      let size = 0;
      response.on("data", (chunk) => {
        size += chunk.length;
      });
      response.on("error", reject).on("end", () => {
        if (response.statusCode === 200) resolve(size);
        else reject(new Error(`${path} answered ${response.statusCode}`));
      });
    })
      .on("error", reject)
      .end(body);
  });
}

/** Asks for `path` again and again while some work runs, and gives each wait. */
export async function waitsDuring(url, path, work) {
  const waits = [];
  let busy = true;
  const done = work().finally(() => {
    busy = false;
  });
  while (busy) {
    waits.push(await timed(() => drain(url, path)));
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
  await done;
  return waits;
}

/** Requests a second over 32 connections, by `wrk`. */
export async function rate(url, authorization, seconds) {
  const args = ["-t1", "-c32", `-d${seconds}s`, "-H", `Authorization: ${authorization}`, url];
  const { stdout, stderr } = await startProcess("wrk", args).exited;
  const found = /Requests\/sec:\s+([\d.]+)/.exec(stdout);
  if (!found || /Non-2xx/.test(stdout)) throw new Error(`wrk failed:\n${stdout}${stderr}`);
  return Number(found[1]);
}
