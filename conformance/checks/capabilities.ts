import { existsSync } from "node:fs";
import { mkdtemp, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { CommandOf } from "../../protocol/commands.ts";
import { CheckSkipped, demand, same } from "../assertions.ts";
import { type Check, committed, type Harness, scriptOf } from "../harness.ts";
import { MARKS } from "../samples.ts";

async function withPath(name: string, use: (path: string) => Promise<void>): Promise<void> {
  const folder = await mkdtemp(join(tmpdir(), "flotilla-conformance-"));
  await use(join(folder, name)).finally(() => rm(folder, { recursive: true, force: true }));
}

async function listed({ agent, target }: Harness, kind: CommandOf<"List">["kind"]): Promise<void> {
  const { names } = await agent.ask({ type: "List", url: target.url, kind });
  same(`The ${kind}, each once`, names, [...new Set(names)]);
  demand(names.length > 0, `List gave no ${kind}, though the target exists.`);
}

/** It comes before any other check that writes. */
export const CREATE: Check = {
  name: "create",
  fact: "A missing target is made only with `create`, and never by a rehearsal.",
  needs: "create",
  async run(harness) {
    if (!harness.origin.missing) throw new CheckSkipped("the target exists");
    await harness.fails("missing", "an Apply without `create`", [], { digest: null });
    if (harness.offers("transactional-ddl")) {
      await harness.fails("missing", "a rehearsal with `create`", [], { digest: null, create: true, mode: "rehearse" });
    }
    await harness.apply([], { digest: null, create: true });
    const { kind, entries } = await harness.history();
    same("The history after no steps", { kind, entries }, { kind: "tracked", entries: [] });
  },
};

export const CAPABILITIES: readonly Check[] = [
  {
    name: "atomic",
    fact: "In the mode atomic, a failure undoes the steps before it too.",
    needs: "transactional-ddl",
    async run(harness) {
      const first = await harness.marking("atomic-1");
      const failing = await harness.up("atomic-2", [harness.samples.mark("atomic-1")]);
      const call = await harness.fails("migration_failed", "a duplicate key", [first, failing], { mode: "atomic" });
      same("Reported as committed", committed(call), []);
      same("The entries", await harness.states("atomic"), []);
      const mended = await harness.apply([first, await harness.marking("atomic-2")], { mode: "atomic" });
      same("Reported as committed", committed(mended), ["atomic-1 applied", "atomic-2 applied"]);
    },
  },
  {
    name: "rehearse",
    fact: "A rehearsal runs its steps, reports them as rehearsed, and keeps nothing.",
    needs: "transactional-ddl",
    async run(harness) {
      const step = await harness.marking("rehearse-1");
      const call = await harness.apply([step], { mode: "rehearse" });
      same("Reported as committed", committed(call), []);
      const rehearsed = call.answer?.result?.rehearsed?.map(({ migration }) => migration);
      same("Rehearsed", rehearsed, ["rehearse-1"]);
      same("The entries", await harness.states("rehearse"), []);
      demand(!(await harness.has("rehearse-1")), "The rehearsal left a row behind.");
      const again = await harness.up("rehearse-2", [harness.samples.mark("rehearse-1")]);
      await harness.fails("migration_failed", "a rehearsed duplicate key", [step, again], { mode: "rehearse" });
    },
  },
  {
    name: "query",
    fact: "Query gives rows as text, and cannot write.",
    needs: "query",
    async run(harness) {
      const { agent, target, samples } = harness;
      await harness.apply([await harness.marking("query")]);
      const found = await agent.ask({ type: "Query", target, sql: samples.find("query") });
      same("The rows", found, { columns: ["mark"], rows: [["query"]] });
      await agent.answer(agent.send({ type: "Query", target, sql: samples.mark("queried") }));
      demand(!(await harness.has("queried")), "Query wrote to the target.");
    },
  },
  {
    name: "schemas",
    fact: "List gives the schemas, and a schema that is not there is missing.",
    needs: "schemas",
    async run(harness) {
      await listed(harness, "schemas");
      const absent = { ...harness.target, schema: "conformance_absent" };
      const { targets } = await harness.agent.ask({ type: "Review", targets: [absent] });
      const codes = targets.map((each) => "error" in each && each.error.code);
      same("Review of an absent schema", codes, ["missing"]);
    },
  },
  {
    name: "databases",
    fact: "List gives the databases.",
    needs: "databases",
    run: (harness) => listed(harness, "databases"),
  },
  {
    name: "files",
    fact: "List gives the files that a URL matches.",
    needs: "files",
    run: (harness) => listed(harness, "files"),
  },
  {
    name: "backup",
    fact: "Backup leaves a copy at the path.",
    needs: "backup",
    run: ({ agent, target }) =>
      withPath("copy", async (path) => {
        await agent.ask({ type: "Backup", target, path });
        demand(existsSync(path) && (await stat(path)).size > 0, "There is no copy at the path.");
      }),
  },
  {
    name: "inspect",
    fact: "Inspect shows the tables but not the history, and leaves out known schemas.",
    needs: "inspect",
    async run({ agent, target }) {
      const { schemas, targets } = await agent.ask({ type: "Inspect", targets: [target] });
      const known = Object.keys(schemas);
      const fingerprints = known.map((fingerprint) => ({ fingerprint }));
      same("The target's fingerprint", targets, fingerprints);
      const names = Object.values(schemas).flatMap((objects) => objects.map(({ name }) => name));
      const hasMarks = names.some((name) => name.includes(MARKS));
      demand(hasMarks, `No object is named ${MARKS}.`);
      demand(!names.some((name) => name.includes("flotilla_history")), "The history table is among the objects.");
      same("A known schema", await agent.ask({ type: "Inspect", targets: [target], known }), { schemas: {}, targets });
    },
  },
  {
    name: "dump",
    fact: "Dump has the tables but not the history, and rows only on request.",
    needs: "dump",
    async run(harness) {
      await harness.apply([await harness.marking("dumped-row")]);
      for (const rows of [false, true]) {
        const { sql } = await harness.agent.ask({ type: "Dump", target: harness.target, rows });
        const parts = [MARKS, "flotilla_history", "dumped-row"].filter((part) => sql.includes(part));
        same(`In a dump with rows: ${rows}`, parts, rows ? [MARKS, "dumped-row"] : [MARKS]);
      }
    },
  },
  {
    name: "code",
    fact: "A module's export runs as a step.",
    needs: "code",
    run: (harness) =>
      withPath("code.mjs", async (path) => {
        const source = [`export const up = ({ query }) => query(${JSON.stringify(harness.samples.mark("code"))})`];
        await writeFile(path, scriptOf(source));
        await harness.apply([await harness.up("code", source, { module: { path, entry: "up" } })]);
        demand(await harness.has("code"), "The module had no effect.");
      }),
  },
  {
    name: "lint",
    fact: "Lint reads loaded scripts, and its findings point into them.",
    needs: "lint",
    marks: false,
    async run(harness) {
      const { create, drop } = harness.samples;
      const steps = [await harness.up("made", [create(MARKS)]), await harness.up("dropped", [drop(MARKS)])];
      const scripts = steps.map(({ script }) => script);
      const { findings } = await harness.agent.ask({ type: "Lint", scripts, from: 1 });
      const misplaced = findings.filter(({ script, line }) => script !== 1 || line !== 1);
      same("Findings outside the one line that was to be checked", misplaced, []);
    },
  },
  {
    name: "erase",
    fact: "Erase leaves the target empty.",
    needs: "erase",
    async run(harness) {
      if (!harness.origin.bare) throw new CheckSkipped("no Inspect has shown that the target held nothing else");
      await harness.agent.ask({ type: "Erase", target: harness.target });
      same("The history's kind", (await harness.history()).kind, "empty");
    },
  },
];
