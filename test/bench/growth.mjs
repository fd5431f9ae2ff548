// How Flotilla's time and memory grow.
import { postgresDatabases, postgresSchemas, sqliteFiles } from "./fleets.mjs";
import { stage } from "./races.mjs";
import { CLI, measure, median, TOOLS } from "./tools.mjs";
import { largeMigration, smallMigrations } from "./workload.mjs";

const LARGE_BYTES = 50e6;

async function sample(bench, fleet, size, migrations, done, mark) {
  const runs = [];
  while (runs.length < bench.runs) {
    await stage(bench, fleet, "flotilla", size, migrations, done);
    runs.push(await measure(TOOLS.flotilla.command(), bench.scratch, { memory: true }));
  }
  const shapes = await fleet.shape();
  if (shapes.length !== size || !shapes.every((shape) => shape?.includes(mark)))
    throw new Error("A target was not migrated");
  return {
    times: runs.map(({ seconds }) => seconds),
    megabytes: Math.round(Math.max(...runs.map((run) => run.megabytes))),
  };
}

/** Measures at one size and at ten times that. */
async function tenfold(bench, small, unit, sampleAt) {
  const rows = [];
  for (const size of [bench.scaled(small), 10 * bench.scaled(small)]) {
    const { times, megabytes } = await sampleAt(size);
    const ratio = rows[0] ? `; ${(median(times) / median(rows[0][1])).toFixed(1)}x the time` : "";
    rows.push([`${size} ${unit}`, times, `${megabytes} MB${ratio}`]);
  }
  return rows;
}

async function large(bench, fleet, label) {
  const bytes = bench.scaled(LARGE_BYTES / 100) * 100;
  const { times, megabytes } = await sample(bench, fleet, 3, [largeMigration(bytes)], 0, "big");
  return [label, times, `${megabytes} MB, ${(megabytes / (bytes / 1e6)).toFixed(1)}x its size`];
}

export const GROWTH = {
  "grow-files": [
    "More SQLite files, one migration pending",
    (bench) =>
      tenfold(bench, 10_000, "files", (size) =>
        sample(bench, sqliteFiles(bench.scratch), size, smallMigrations(2), 1, "note"),
      ),
  ],
  "grow-schemas": [
    "More new PostgreSQL schemas, one migration",
    async (bench) => {
      const fleet = postgresSchemas(bench.scratch, (await bench.server()).url);
      return tenfold(bench, 1000, "schemas", (size) => sample(bench, fleet, size, smallMigrations(1), 0, "t0"));
    },
  ],
  "grow-migrations": [
    "More migrations, one new target",
    async (bench) => {
      const rows = [];
      const fleets = {
        SQLite: sqliteFiles(bench.scratch),
        PostgreSQL: postgresDatabases(bench.scratch, (await bench.server()).url),
      };
      for (const [engine, fleet] of Object.entries(fleets)) {
        const sampleAt = (count) =>
          sample(bench, fleet, 1, smallMigrations(count), 0, `t${Math.floor((count - 1) / 3)}`);
        rows.push(...(await tenfold(bench, 300, `on ${engine}`, sampleAt)));
      }
      return rows;
    },
  ],
  drift: [
    "Drift beside review, 1,000 targets with all 30",
    async (bench) => {
      const { url } = await bench.server();
      const rows = [];
      for (const [kind, fleet] of Object.entries({
        files: sqliteFiles(bench.scratch),
        schemas: postgresSchemas(bench.scratch, url),
      })) {
        await sample({ ...bench, runs: 1 }, fleet, bench.scaled(1000), smallMigrations(), 0, "t9");
        const times = { review: [], drift: [] };
        while (times.drift.length < bench.runs) {
          times.review.push((await measure([process.execPath, CLI, "review"], bench.scratch)).seconds);
          times.drift.push((await measure([process.execPath, CLI, "drift", "--scratch", url], bench.scratch)).seconds);
        }
        rows.push([`review of ${kind}`, times.review, ""]);
        rows.push([
          `drift of ${kind}`,
          times.drift,
          `${(median(times.drift) / median(times.review)).toFixed(1)}x the review`,
        ]);
      }
      return rows;
    },
  ],
  "large-file": [
    "One 50 MB migration, three new targets",
    async (bench) => [
      await large(bench, sqliteFiles(bench.scratch), "SQLite"),
      await large(bench, postgresDatabases(bench.scratch, (await bench.server()).url), "PostgreSQL"),
    ],
  ],
};
