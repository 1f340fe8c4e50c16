// `npm run bench`, or `npm run bench -- NAME…` for some of them. Prints the table in docs/performance.md.
import { availableParallelism, cpus } from "node:os";

const ALL = [
  "start-up",
  "pass-through",
  "erase",
  "history",
  "large-join",
  "many-erased",
  "long-room",
  "media",
  "export",
  "unpin",
];
const names = process.argv.length > 2 ? process.argv.slice(2) : ALL;
const unknown = names.find((name) => !ALL.includes(name));
if (unknown) throw new Error(`There is no benchmark "${unknown}". Choose from: ${ALL.join(", ")}`);

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}\n`);
console.log("| Work | Beside | Upstream | Target | Ratio | Met | Measured |\n|---|---|---|---|---|---|---|");
for (const name of names) {
  const startedAt = performance.now();
  const { default: run } = await import(`./${name}.js`);
  for (const { work, beside, upstream, target = "none", ratio, met, detail } of await run()) {
    const verdict = met === undefined ? "" : met ? "yes" : "**no**";
    console.log(`| ${[work, beside, upstream, target, ratio.toFixed(2), verdict, detail].join(" | ")} |`);
  }
  console.error(`${name} took ${((performance.now() - startedAt) / 1000).toFixed(0)} s`);
}
process.exit();
