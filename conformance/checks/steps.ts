import type { ScriptOptions } from "../../protocol/model.ts";
import { CheckSkipped, demand, same } from "../assertions.ts";
import { type Check, committed, type Harness, migration, scriptOf } from "../harness.ts";
import { SPARE } from "../samples.ts";

async function skipIfRefused(harness: Harness, hash: string, options: ScriptOptions, kind: string): Promise<void> {
  const scripts = [{ hash, text: harness.samples.mark(hash), options }];
  const { refused } = await harness.agent.ask({ type: "Load", scripts });
  if (refused.length > 0) throw new CheckSkipped(`it refuses scripts ${kind}`);
}

/** What `Apply` does when nothing disturbs it. */
export const STEPS: readonly Check[] = [
  {
    name: "apply",
    fact: "Steps run in order, are announced, reported and recorded, and move the digest.",
    async run(harness) {
      const before = await harness.history();
      const steps = [await harness.marking("apply-b"), await harness.marking("apply-a")];
      const call = await harness.apply(steps, { run: { id: "the run", user: "the user" } });
      for (const step of steps) await harness.started(call, step.migration.id);
      same("Reported as committed", committed(call), ["apply-b applied", "apply-a applied"]);
      const after = await harness.history();
      same("The history's kind", after.kind, "tracked");
      const applied = steps.map((step) => ({ ...step.migration, state: "applied" }));
      same("The newest entries", after.entries.slice(-2), applied);
      demand(after.digest !== before.digest, "The digest did not change with the history.");
      const audited = await harness.history(true);
      const audit = audited.entries.at(-1)?.audit;
      same("The digest of a review with `audit`", audited.digest, after.digest);
      same("The audit's run and user", [audit?.runId, audit?.appliedBy], ["the run", "the user"]);
      demand(await harness.has("apply-a"), "A step was recorded, but its script had no effect.");
    },
  },
  {
    name: "load-parts",
    fact: "A script may come in parts over several commands, and only a loaded script runs.",
    async run(harness) {
      const text = scriptOf([harness.samples.mark("parts")]);
      const part = (from: number, to?: number) => ({
        hash: "parts",
        text: text.slice(from, to),
        more: to !== undefined,
      });
      const step = { action: "up", migration: migration("parts"), script: "parts" } as const;
      const first = await harness.agent.ask({ type: "Load", scripts: [part(0, 3), part(3, 20)] });
      same("The answer to unfinished parts", first, { scripts: [], refused: [] });
      await harness.fails("bad_command", "a script that is not loaded yet", [step]);
      const last = await harness.agent.ask({ type: "Load", scripts: [part(20)] });
      same("The statements of the whole", last.scripts[0]?.statements, 1);
      await harness.apply([step]);
      demand(await harness.has("parts"), "The script had no effect.");
    },
  },
  {
    name: "stale-digest",
    fact: "Steps that were planned on another history get history_moved, and do not run.",
    async run(harness) {
      const { digest } = await harness.history();
      await harness.apply([await harness.marking("moved")]);
      const step = await harness.marking("stale");
      await harness.fails("history_moved", "an old digest", [step], { digest });
      await harness.fails("history_moved", "a null digest on a tracked target", [step], { digest: null });
      demand(!(await harness.has("stale")), "The step ran all the same.");
    },
  },
  {
    name: "failure",
    fact: "A failing step keeps the earlier ones. It leaves no trace, or if not atomic, a checkpoint to resume from.",
    async run(harness) {
      const { create, mark } = harness.samples;
      const start = [create(SPARE), mark("failure-2")];
      const failing = await harness.up("failure-2", [...start, mark("failure-1")]);
      const atomic = harness.atomic.get(failing.script);
      demand(atomic || !harness.offers("transactional-ddl"), "With transactional-ddl, a plain script must be atomic.");
      const steps = [await harness.marking("failure-1"), failing, await harness.marking("failure-3")];
      const call = await harness.fails("migration_failed", "a duplicate key", steps);
      same("The failure's migration", call.answer?.error?.migration, "failure-2");
      same("The failure's line", call.answer?.error?.line ?? 3, 3);
      same("Reported as committed", committed(call), ["failure-1 applied"]);
      same("The entries", await harness.states("failure"), [
        "failure-1 applied",
        ...(atomic ? [] : ["failure-2 partial"]),
      ]);
      demand(await harness.has("failure-1"), "The step before the failure was lost.");
      demand(!(await harness.has("failure-3")), "The step after the failure ran.");
      demand(!atomic || !(await harness.has("failure-2")), "The failed step left a row behind.");
      // Whether it was rolled back or resumes, its first statements now take effect once.
      await harness.apply([await harness.up("failure-2", [...start, mark("failure-mended")])]);
    },
  },
  {
    name: "resume",
    fact: "A script without a transaction resumes after its finished statements, unless they were edited.",
    async run(harness) {
      const { mark } = harness.samples;
      const options = { transaction: false };
      await skipIfRefused(harness, "bare", options, "without a transaction");
      const version = (...marks: string[]) => harness.up("resume", marks.map(mark), options);
      await harness.fails("migration_failed", "a duplicate key", [await version("resume-1", "resume-1")]);
      const [entry] = await harness.entries("resume");
      same("The entry's state and finished statements", [entry?.state, entry?.checkpoint?.done], ["partial", 1]);
      await harness.fails("changed", "an edited first statement", [await version("resume-0", "resume-2")]);
      await harness.apply([await version("resume-1", "resume-2")]);
      same("The entries", await harness.states("resume"), ["resume applied"]);
      demand(await harness.has("resume-2"), "The rest of the script did not run.");
    },
  },
  {
    name: "down-record-forget",
    fact: "down runs a script and removes the entry. record and forget change only the history.",
    async run(harness) {
      await harness.apply([
        await harness.marking("edit-1"),
        await harness.marking("edit-2"),
        await harness.marking("edit-3"),
      ]);
      const call = await harness.apply([
        { ...(await harness.up("edit-3", [harness.samples.unmark("edit-3")])), action: "down" },
        { action: "record", migration: migration("edit-4"), state: "baseline" },
        { action: "record", migration: migration("edit-1"), state: "retired" },
        { action: "forget", migration: migration("edit-2") },
      ]);
      const outcomes = ["edit-3 reverted", "edit-4 recorded", "edit-1 recorded", "edit-2 forgotten"];
      same("Reported as committed", committed(call), outcomes);
      same("The entries", await harness.states("edit"), ["edit-1 retired", "edit-4 baseline"]);
      demand(!(await harness.has("edit-3")), "The down script had no effect.");
    },
  },
  {
    name: "skip-if",
    fact: "A step whose condition gives a row is recorded as skipped, and does not run.",
    async run(harness) {
      const { mark, find } = harness.samples;
      const options = { skipIf: find("skip-1") };
      await skipIfRefused(harness, "if", options, "with a condition");
      const steps = [
        await harness.up("skip-1", [mark("skip-1")], options),
        await harness.up("skip-2", [mark("skip-2")], options),
      ];
      same("Reported as committed", committed(await harness.apply(steps)), ["skip-1 applied", "skip-2 recorded"]);
      same("The entries", await harness.states("skip"), ["skip-1 applied", "skip-2 skipped"]);
      demand(!(await harness.has("skip-2")), "The skipped step ran.");
    },
  },
  {
    name: "placeholders",
    fact: "A placeholder's value stays text, and other names are left alone.",
    async run(harness) {
      const { samples } = harness;
      const value = `it's "a" \\'); -- $& \${other} é`;
      const placeholders = { value, other: "replaced twice" };
      const filled = await harness.up("filled", [samples.mark("1 ${value}"), samples.mark("2 ${undeclared}")]);
      const unfilled = await harness.up("unfilled", [samples.mark("3 ${value}")], { placeholders: false });
      await harness.apply([filled, unfilled], { placeholders });
      demand(await harness.has(samples.escape(`1 ${value}`)), "A value with quotes was not stored as it is.");
      demand(await harness.has("2 ${undeclared}"), "An undeclared name was replaced.");
      demand(await harness.has("3 ${value}"), "A name was replaced in spite of `placeholders: false`.");

      const bare = await harness.up("bare", [`${samples.unmark("none")} OR 1 = \${value}`]);
      await harness.agent.answer(
        await harness.begin([bare], { placeholders: { value: `2; ${samples.mark("injected")}` } }),
      );
      demand(!(await harness.has("injected")), "A value outside quotes ran as a statement.");
    },
  },
];
