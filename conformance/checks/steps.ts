import { SPARE } from "../samples.ts";
import { type Check, committed, migration, scriptOf } from "../trial.ts";
import { demand, Inapplicable, same } from "../verdict.ts";

/** What `Apply` does when nothing disturbs it. */
export const STEPS: readonly Check[] = [
  {
    name: "apply",
    fact: "Steps run in order, are announced, reported and recorded, and move the digest.",
    marks: true,
    async run(trial) {
      const before = await trial.history();
      const steps = [await trial.marking("apply-b"), await trial.marking("apply-a")];
      const call = await trial.apply(steps, { run: { id: "the run", user: "the user" } });
      for (const step of steps) await trial.started(call, step.migration.id);
      same("Reported as committed", committed(call), ["apply-b applied", "apply-a applied"]);
      const after = await trial.history();
      same("The history's kind", after.kind, "tracked");
      same(
        "The newest entries",
        after.entries.slice(-2),
        steps.map((step) => ({ ...step.migration, state: "applied" })),
      );
      demand(after.digest !== before.digest, "The digest did not change with the history.");
      const audited = await trial.history(true);
      const audit = audited.entries.at(-1)?.audit;
      same("The digest of a review with `audit`", audited.digest, after.digest);
      same("The audit's run and user", [audit?.runId, audit?.appliedBy], ["the run", "the user"]);
      demand(await trial.has("apply-a"), "A step was recorded, but its script had no effect.");
    },
  },
  {
    name: "load-parts",
    fact: "A script may come in parts over several commands, and only a loaded script runs.",
    marks: true,
    async run(trial) {
      const text = scriptOf([trial.samples.mark("parts")]);
      const part = (from: number, to?: number) => ({
        hash: "parts",
        text: text.slice(from, to),
        more: to !== undefined,
      });
      const step = { action: "up", migration: migration("parts"), script: "parts" } as const;
      const first = await trial.agent.ask({ type: "Load", scripts: [part(0, 3), part(3, 20)] });
      same("The answer to unfinished parts", first, { scripts: [], refused: [] });
      await trial.fails("bad_command", "a script that is not loaded yet", [step]);
      const last = await trial.agent.ask({ type: "Load", scripts: [part(20)] });
      same("The statements of the whole", last.scripts[0]?.statements, 1);
      await trial.apply([step]);
      demand(await trial.has("parts"), "The script had no effect.");
    },
  },
  {
    name: "stale-digest",
    fact: "Steps that were planned on another history get history_moved, and do not run.",
    marks: true,
    async run(trial) {
      const { digest } = await trial.history();
      await trial.apply([await trial.marking("moved")]);
      const step = await trial.marking("stale");
      await trial.fails("history_moved", "an old digest", [step], { digest });
      await trial.fails("history_moved", "a null digest on a tracked target", [step], { digest: null });
      demand(!(await trial.has("stale")), "The step ran all the same.");
    },
  },
  {
    name: "failure",
    fact: "A failing step keeps the earlier ones. It leaves no trace, or if not atomic, a checkpoint to resume from.",
    marks: true,
    async run(trial) {
      const { create, mark } = trial.samples;
      const start = [create(SPARE), mark("failure-2")];
      const failing = await trial.up("failure-2", [...start, mark("failure-1")]);
      const atomic = trial.atomic.get(failing.script);
      demand(atomic || !trial.offers("transactional-ddl"), "With transactional-ddl, a plain script must be atomic.");
      const steps = [await trial.marking("failure-1"), failing, await trial.marking("failure-3")];
      const call = await trial.fails("migration_failed", "a duplicate key", steps);
      same("The failure's migration", call.answer?.error?.migration, "failure-2");
      same("The failure's line", call.answer?.error?.line ?? 3, 3);
      same("Reported as committed", committed(call), ["failure-1 applied"]);
      same("The entries", await trial.states("failure"), [
        "failure-1 applied",
        ...(atomic ? [] : ["failure-2 partial"]),
      ]);
      demand(await trial.has("failure-1"), "The step before the failure was lost.");
      demand(!(await trial.has("failure-3")), "The step after the failure ran.");
      demand(!atomic || !(await trial.has("failure-2")), "The failed step left a row behind.");
      // Whether it was rolled back or resumes, its first statements now take effect once.
      await trial.apply([await trial.up("failure-2", [...start, mark("failure-mended")])]);
    },
  },
  {
    name: "resume",
    fact: "A script without a transaction resumes after its finished statements, unless they were edited.",
    marks: true,
    async run(trial) {
      const { mark } = trial.samples;
      const options = { transaction: false };
      const { refused } = await trial.agent.ask({
        type: "Load",
        scripts: [{ hash: "bare", text: mark("bare"), options }],
      });
      if (refused.length > 0) throw new Inapplicable("it refuses scripts without a transaction");
      const version = (...marks: string[]) => trial.up("resume", marks.map(mark), options);
      await trial.fails("migration_failed", "a duplicate key", [await version("resume-1", "resume-1")]);
      const [entry] = await trial.entries("resume");
      same("The entry's state and finished statements", [entry?.state, entry?.checkpoint?.done], ["partial", 1]);
      await trial.fails("changed", "an edited first statement", [await version("resume-0", "resume-2")]);
      await trial.apply([await version("resume-1", "resume-2")]);
      same("The entries", await trial.states("resume"), ["resume applied"]);
      demand(await trial.has("resume-2"), "The rest of the script did not run.");
    },
  },
  {
    name: "down-record-forget",
    fact: "down runs a script and removes the entry. record and forget change only the history.",
    marks: true,
    async run(trial) {
      await trial.apply([await trial.marking("edit-1"), await trial.marking("edit-2"), await trial.marking("edit-3")]);
      const call = await trial.apply([
        { ...(await trial.up("edit-3", [trial.samples.unmark("edit-3")])), action: "down" },
        { action: "record", migration: migration("edit-4"), state: "baseline" },
        { action: "record", migration: migration("edit-1"), state: "retired" },
        { action: "forget", migration: migration("edit-2") },
      ]);
      const outcomes = ["edit-3 reverted", "edit-4 recorded", "edit-1 recorded", "edit-2 forgotten"];
      same("Reported as committed", committed(call), outcomes);
      same("The entries", await trial.states("edit"), ["edit-1 retired", "edit-4 baseline"]);
      demand(!(await trial.has("edit-3")), "The down script had no effect.");
    },
  },
  {
    name: "skip-if",
    fact: "A step whose condition gives a row is recorded as skipped, and does not run.",
    marks: true,
    async run(trial) {
      const { mark, find } = trial.samples;
      const options = { skipIf: find("skip-1") };
      const { refused } = await trial.agent.ask({ type: "Load", scripts: [{ hash: "if", text: mark("if"), options }] });
      if (refused.length > 0) throw new Inapplicable("it refuses scripts with a condition");
      const steps = [
        await trial.up("skip-1", [mark("skip-1")], options),
        await trial.up("skip-2", [mark("skip-2")], options),
      ];
      same("Reported as committed", committed(await trial.apply(steps)), ["skip-1 applied", "skip-2 recorded"]);
      same("The entries", await trial.states("skip"), ["skip-1 applied", "skip-2 skipped"]);
      demand(!(await trial.has("skip-2")), "The skipped step ran.");
    },
  },
  {
    name: "placeholders",
    fact: "A placeholder's value stays text, and other names are left alone.",
    marks: true,
    async run(trial) {
      const { samples } = trial;
      const value = `it's "a" \\'); -- $& \${other} é`;
      const placeholders = { value, other: "replaced twice" };
      const filled = await trial.up("filled", [samples.mark("1 ${value}"), samples.mark("2 ${undeclared}")]);
      const unfilled = await trial.up("unfilled", [samples.mark("3 ${value}")], { placeholders: false });
      await trial.apply([filled, unfilled], { placeholders });
      demand(await trial.has(samples.escape(`1 ${value}`)), "A value with quotes was not stored as it is.");
      demand(await trial.has("2 ${undeclared}"), "An undeclared name was replaced.");
      demand(await trial.has("3 ${value}"), "A name was replaced in spite of `placeholders: false`.");

      const bare = await trial.up("bare", [`${samples.unmark("none")} OR 1 = \${value}`]);
      await trial.agent.answer(
        await trial.begin([bare], { placeholders: { value: `2; ${samples.mark("injected")}` } }),
      );
      demand(!(await trial.has("injected")), "A value outside quotes ran as a statement.");
    },
  },
];
