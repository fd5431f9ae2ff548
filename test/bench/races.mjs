// Flotilla beside its peers and the floor.
import { postgresDatabases, postgresSchemas, sqliteFiles } from "./fleets.mjs";
import { slowLink } from "./slow-link.mjs";
import { measure, median, TOOLS } from "./tools.mjs";
import { smallMigrations, writeMigrations } from "./workload.mjs";

const LANES = [2, 4, 8, 16];

/** Builds a fleet that has had the first `done` migrations from this tool, and leaves all of them in the folder. */
export async function stage({ scratch }, fleet, tool, size, migrations, done) {
  await fleet.make(done > 0 ? 1 : size);
  if (done > 0) {
    writeMigrations(scratch, tool, migrations.slice(0, done));
    await measure(TOOLS[tool].command(1), scratch);
    await fleet.multiply(size);
  }
  writeMigrations(scratch, tool, migrations);
}

/** Runs each tool in turn, round after round, and checks that all leave the same schemas. */
async function race(bench, fleet, fullSize, done, observe = () => () => "") {
  const migrations = smallMigrations();
  const size = bench.scaled(fullSize);
  const tools = fleet.tools.filter((tool) => bench.tools.includes(tool));
  const results = Object.fromEntries(tools.map((tool) => [tool, { times: [], lanes: undefined, note: "" }]));

  for (const tool of tools.filter((name) => TOOLS[name].parallel && size > 1)) {
    const trials = [];
    for (const lanes of LANES) {
      await stage(bench, fleet, tool, Math.min(size, Math.max(16, Math.ceil(size / 20))), migrations, done);
      trials.push((await measure(TOOLS[tool].command(lanes), bench.scratch)).seconds);
    }
    results[tool].lanes = LANES[trials.indexOf(Math.min(...trials))];
  }

  let expected;
  // With nothing to do, a fleet stays as it is, so it is built once for each tool.
  const [rounds, repeats] = done === migrations.length ? [1, bench.runs] : [bench.runs, 1];
  for (let round = 0; round < rounds; round += 1) {
    for (const [tool, result] of Object.entries(results)) {
      await stage(bench, fleet, tool, size, migrations, done);
      for (let repeat = 0; repeat < repeats * (size === 1 ? 5 : 1); repeat += 1) {
        const note = observe();
        result.times.push((await measure(TOOLS[tool].command(result.lanes ?? 1), bench.scratch)).seconds);
        result.note = note(size * migrations.length);
      }
      const shapes = (await fleet.shape()).sort().join("\n");
      expected ??= shapes;
      if (shapes !== expected || !shapes.includes("t9_by_name")) throw new Error(`${tool} left another schema`);
    }
  }
  const ours = results.flotilla && median(results.flotilla.times);
  return Object.entries(results).map(([tool, { times, lanes, note }]) => {
    const ratio = ours && tool !== "flotilla" ? `${(median(times) / ours).toFixed(2)}x Flotilla's` : "";
    return [lanes ? `${tool}, ${lanes} at once` : tool, times, [ratio, note].filter(Boolean).join("; ")];
  });
}

export const RACES = {
  "sqlite-new": ["1,000 new SQLite files, all 30", (bench) => race(bench, sqliteFiles(bench.scratch), 1000, 0)],
  "sqlite-current": ["1,000 SQLite files, nothing to do", (bench) => race(bench, sqliteFiles(bench.scratch), 1000, 30)],
  "sqlite-one-pending": [
    "1,000 SQLite files, one pending",
    (bench) => race(bench, sqliteFiles(bench.scratch), 1000, 29),
  ],
  "sqlite-single": [
    "One SQLite file, nothing to do",
    async (bench) => {
      const rows = await race(bench, sqliteFiles(bench.scratch), 1, 30);
      const bare = [];
      while (bare.length < 5 * bench.runs)
        bare.push((await measure([process.execPath, "-e", "0"], bench.scratch)).seconds);
      return [...rows, ["node -e 0", bare, `Flotilla takes ${(median(rows[0][1]) / median(bare)).toFixed(1)}x this`]];
    },
  ],
  "databases-new": [
    "100 new PostgreSQL databases, all 30",
    async (bench) => race(bench, postgresDatabases(bench.scratch, (await bench.server()).url), 100, 0),
  ],
  "schemas-current": [
    "1,000 PostgreSQL schemas, nothing to do",
    async (bench) => race(bench, postgresSchemas(bench.scratch, (await bench.server()).url), 1000, 30),
  ],
  "schemas-new": [
    "1,000 new PostgreSQL schemas, all 30",
    async (bench) => race(bench, postgresSchemas(bench.scratch, (await bench.server()).url), 1000, 0),
  ],
  latency: [
    "16 new PostgreSQL databases, all 30, 10 ms away",
    async (bench) => {
      const { url, port } = await bench.server();
      const link = await slowLink(port, 10);
      const countTrips = () => {
        link.roundTrips = 0;
        return (migrations) => `${(link.roundTrips / migrations).toFixed(2)} round trips a migration`;
      };
      const fleet = postgresDatabases(bench.scratch, url, url.replace(`:${port}`, `:${link.port}`));
      return race(bench, fleet, 16, 0, countTrips).finally(link.close);
    },
  ],
};
