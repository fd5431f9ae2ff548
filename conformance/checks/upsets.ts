import { setTimeout as sleep } from "node:timers/promises";
import type { Call } from "../peer.ts";
import { type Check, committed, type ScriptStep, type Trial } from "../trial.ts";
import { demand, same } from "../verdict.ts";

/** For what the protocol wants in one or two seconds. The rest is room for a busy machine. */
const PROMPTLY_MS = 5000;
/** Long enough after `started` for a step to be at work. */
const UNDER_WAY_MS = 100;

const pauses = ({ samples }: Trial, count: number): string[] => Array(count).fill(samples.pause);

/** Starts a step that sets its mark and then takes its time. */
async function underWay(trial: Trial, id: string, slow: readonly string[]): Promise<[Call<"Apply">, ScriptStep]> {
  const step = await trial.up(id, [trial.samples.mark(id), ...slow]);
  const call = await trial.begin([step]);
  await trial.started(call, id);
  await sleep(UNDER_WAY_MS);
  return [call, step];
}

/** After a step was cut off, the history must not contradict the data. */
async function wholeOrAbsent(trial: Trial, { migration: { id }, script }: ScriptStep): Promise<void> {
  // An Apply waits for the lock, which a server frees only once it has noticed that its client is gone.
  await trial.agent.answer(await trial.begin([]));
  const [entry] = await trial.entries(id);
  if (entry && entry.state !== "applied") {
    demand(!trial.atomic.get(script), `The atomic step ${id} was left ${entry.state}.`);
  } else {
    const ran = await trial.has(id);
    demand(
      ran === Boolean(entry),
      ran ? `${id} took effect, but is not recorded.` : `${id} is recorded, but had no effect.`,
    );
  }
}

/** Three steps, of which the second lasts long enough to be met by a rival or a kill. */
async function threeSteps(
  trial: Trial,
  name: string,
  peer = trial.agent,
): Promise<[ScriptStep, ScriptStep, ScriptStep]> {
  const step = (id: string, count: number) => trial.up(id, [trial.samples.mark(id), ...pauses(trial, count)], {}, peer);
  return [await step(`${name}-1`, 0), await step(`${name}-2`, 25), await step(`${name}-3`, 0)];
}

/** Applies what the history lacks, as the next run would. A step that ran twice would fail. */
async function carryOn(trial: Trial, name: string, reported: readonly string[]): Promise<void> {
  const steps = await threeSteps(trial, name);
  const states = await trial.states(name);
  for (const each of reported) demand(states.includes(each), `"${each}" was reported, but is not in the history.`);
  const rest = steps.filter(({ migration }) => !states.includes(`${migration.id} applied`));
  if (states.some((state) => state.endsWith(" running"))) {
    await trial.fails("interrupted", "a step with a statement in doubt", rest);
    return;
  }
  await trial.apply(rest);
  same(
    "The entries",
    await trial.states(name),
    steps.map(({ migration }) => `${migration.id} applied`),
  );
  for (const { migration } of steps) demand(await trial.has(migration.id), `${migration.id} had no effect.`);
}

/** Long statements, rivals, and every way of ending. */
export const UPSETS: readonly Check[] = [
  {
    name: "heartbeats",
    fact: "Heartbeats come when idle, and during a long statement.",
    marks: true,
    async run(trial) {
      const { agent } = trial;
      await agent.until("a heartbeat", () => agent.heartbeats > 0, PROMPTLY_MS);
      await underWay(trial, "heartbeats", [trial.samples.long]);
      const before = agent.heartbeats;
      await agent.until("a heartbeat during a long statement", () => agent.heartbeats > before, PROMPTLY_MS);
      await trial.restart();
    },
  },
  {
    name: "concurrency",
    fact: "Commands are answered while another runs, and an id that is in flight is refused.",
    marks: true,
    async run(trial) {
      const { agent } = trial;
      const [call] = await underWay(trial, "concurrency", pauses(trial, 500));
      await agent.ask({ type: "HealthCheck" });
      demand(!call.answer, "HealthCheck was answered only after the Apply before it.");
      const index = agent.refusals.length;
      agent.write(`${JSON.stringify({ type: "HealthCheck", id: call.id })}\n`);
      const { code } = await agent.until("an Error with a null id", () => agent.refusals[index], PROMPTLY_MS);
      same("The error of an id in flight", code, "bad_command");
      await agent.ask({ type: "Cancel", command: call.id });
      await agent.answer(call);
    },
  },
  {
    name: "cancel",
    fact: "Cancel is answered even for a command that has ended, and a cancelled step is rolled back.",
    marks: true,
    async run(trial) {
      const { agent } = trial;
      const [call, step] = await underWay(trial, "cancel", pauses(trial, 500));
      await agent.ask({ type: "Cancel", command: call.id });
      const { error } = await agent.until("the end of the cancelled Apply", () => call.answer, PROMPTLY_MS);
      same("The error of the cancelled Apply", error?.code, "cancelled");
      await agent.ask({ type: "Cancel", command: call.id });
      await wholeOrAbsent(trial, step);
    },
  },
  {
    name: "race",
    fact: "Of two processes with the same steps, only one runs each.",
    marks: true,
    async run(trial) {
      const rival = trial.spawn();
      await rival.greeting();
      await threeSteps(trial, "race", rival);
      const steps = await threeSteps(trial, "race");
      const options = { digest: (await trial.history()).digest, settings: { lockWaitMs: 10_000 } };
      const ours = await trial.begin(steps, options);
      const theirs = await trial.begin(steps, options, rival);
      for (const { error } of [await trial.agent.answer(ours), await rival.answer(theirs)]) {
        const lost = error?.code === "history_moved" || error?.code === "locked";
        demand(!error || lost, `A runner failed with ${error?.code}, not history_moved or locked: ${error?.message}`);
      }
      await rival.kill();
      const reported = [ours, theirs].flatMap(committed).sort();
      same("Committed by either", reported, ["race-1 applied", "race-2 applied", "race-3 applied"]);
      await carryOn(trial, "race", reported);
    },
  },
  {
    name: "kill",
    fact: "After SIGKILL in mid-apply, the next process carries on, and each step takes effect once.",
    marks: true,
    async run(trial) {
      const steps = await threeSteps(trial, "kill");
      const call = await trial.begin(steps, { stepwise: true });
      await trial.started(call, "kill-2");
      await sleep(UNDER_WAY_MS);
      await trial.restart();
      await wholeOrAbsent(trial, steps[1]);
      await carryOn(trial, "kill", committed(call));
    },
  },
  {
    name: "stop",
    fact: "Stop cancels what runs, is answered, and ends the process with status 0.",
    marks: true,
    async run(trial) {
      const { agent } = trial;
      const [call, step] = await underWay(trial, "stop", pauses(trial, 500));
      const stop = agent.send({ type: "Stop" });
      same("The exit status", await agent.until("its exit after Stop", () => agent.exit, PROMPTLY_MS), 0);
      await agent.result(stop);
      same("The error of the Apply under way", call.answer?.error?.code, "cancelled");
      await trial.restart();
      await wholeOrAbsent(trial, step);
    },
  },
  {
    name: "stdin-closes",
    fact: "The process ends when stdin does, even inside a long statement.",
    marks: true,
    async run(trial) {
      const { agent } = trial;
      const [, step] = await underWay(trial, "orphan", [trial.samples.long]);
      agent.closeInput();
      await agent.until("its exit after stdin closed", () => agent.exit, PROMPTLY_MS);
      await trial.restart();
      await wholeOrAbsent(trial, step);
    },
  },
];
