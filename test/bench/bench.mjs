// npm run bench -- [NAME...] [--scale 0.1] [--runs 3] [--tools flotilla,dbmate]
import { mkdtempSync, rmSync } from "node:fs";
import { cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { startPostgres } from "../support/postgres-server.mjs";
import { GROWTH } from "./growth.mjs";
import { RACES } from "./races.mjs";
import { median, TOOLS } from "./tools.mjs";

const BENCHMARKS = { ...RACES, ...GROWTH };
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    scale: { type: "string", default: "1" },
    runs: { type: "string", default: "3" },
    tools: { type: "string", default: Object.keys(TOOLS).join() },
  },
});
const [scale, runs, tools] = [Number(values.scale), Number(values.runs), values.tools.split(",")];
if (!(scale > 0 && runs >= 1) || positionals.some((name) => !BENCHMARKS[name]) || tools.some((tool) => !TOOLS[tool])) {
  console.error(`--scale and --runs take positive numbers, and --tools some of ${Object.keys(TOOLS)}.`);
  console.error(`The benchmarks are ${Object.keys(BENCHMARKS).join(", ")}.`);
  process.exit(2);
}

let starting;
const bench = {
  scratch: mkdtempSync(join(tmpdir(), "flotilla-bench-")),
  runs,
  tools,
  scaled: (size) => Math.ceil(size * scale),
  /** On its defaults, so every commit is synced. */
  server() {
    starting ??= startPostgres();
    return starting;
  },
};

console.log(
  `Node ${process.version}, ${cpus().length} x ${cpus()[0].model}; median (range) of ${runs}, at ${scale} of full size`,
);
try {
  for (const name of positionals.length > 0 ? positionals : Object.keys(BENCHMARKS)) {
    const [title, perform] = BENCHMARKS[name];
    console.log(`\n${name}: ${title}`);
    for (const [label, times, note] of await perform(bench)) {
      const range = `(${Math.min(...times).toFixed(2)} to ${Math.max(...times).toFixed(2)})`;
      console.log(`  ${label.padEnd(24)}${median(times).toFixed(3).padStart(9)} s  ${range.padEnd(20)}${note}`);
    }
  }
} finally {
  await (await starting)?.remove();
  rmSync(bench.scratch, { recursive: true, force: true });
}
