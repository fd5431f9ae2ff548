import { setTimeout as sleep } from "node:timers/promises";
import { demand, same } from "../assertions.ts";
import { type Check, committed, type Harness, type ScriptStep } from "../harness.ts";
import type { Call } from "../raw-agent.ts";

/** For what the protocol wants in one or two seconds. The rest is room for a busy machine. */
const PROMPTLY_MS = 5000;
/** Long enough after `started` for a step to be at work. */
const UNDER_WAY_MS = 100;

const pauses = ({ samples }: Harness, count: number): string[] => Array(count).fill(samples.pause);

/** Starts a step that sets its mark and then takes its time. */
async function underWay(harness: Harness, id: string, slow: readonly string[]): Promise<[Call<"Apply">, ScriptStep]> {
  const step = await harness.up(id, [harness.samples.mark(id), ...slow]);
  const call = await harness.begin([step]);
  await harness.started(call, id);
  await sleep(UNDER_WAY_MS);
  return [call, step];
}

/** After a step was cut off, the history must not contradict the data. */
async function wholeOrAbsent(harness: Harness, { migration: { id }, script }: ScriptStep): Promise<void> {
  // An Apply waits for the lock, which a server frees only once it has noticed that its client is gone.
  await harness.agent.answer(await harness.begin([]));
  const [entry] = await harness.entries(id);
  if (entry && entry.state !== "applied") {
    demand(!harness.atomic.get(script), `The atomic step ${id} was left ${entry.state}.`);
  } else {
    const ran = await harness.has(id);
    demand(entry || !ran, `${id} took effect, but is not recorded.`);
    demand(ran || !entry, `${id} is recorded, but had no effect.`);
  }
}

/** Three steps, of which the second lasts long enough to be met by a rival or a kill. */
async function threeSteps(
  harness: Harness,
  name: string,
  agent = harness.agent,
): Promise<[ScriptStep, ScriptStep, ScriptStep]> {
  const step = (id: string, count: number) =>
    harness.up(id, [harness.samples.mark(id), ...pauses(harness, count)], {}, agent);
  return [await step(`${name}-1`, 0), await step(`${name}-2`, 25), await step(`${name}-3`, 0)];
}

/** Applies what the history lacks, as the next run would. A step that ran twice would fail. */
async function carryOn(harness: Harness, name: string, reported: readonly string[]): Promise<void> {
  const steps = await threeSteps(harness, name);
  const states = await harness.states(name);
  for (const each of reported) demand(states.includes(each), `"${each}" was reported, but is not in the history.`);
  const rest = steps.filter(({ migration }) => !states.includes(`${migration.id} applied`));
  if (states.some((state) => state.endsWith(" running"))) {
    await harness.fails("interrupted", "a step with a statement in doubt", rest);
    return;
  }
  await harness.apply(rest);
  const applied = steps.map(({ migration }) => `${migration.id} applied`);
  same("The entries", await harness.states(name), applied);
  for (const { migration } of steps) demand(await harness.has(migration.id), `${migration.id} had no effect.`);
}

/** Long statements, rivals, and every way of ending. */
export const FAULTS: readonly Check[] = [
  {
    name: "heartbeats",
    fact: "Heartbeats come when idle, and during a long statement.",
    async run(harness) {
      const { agent } = harness;
      await agent.until("a heartbeat", () => agent.heartbeats > 0, PROMPTLY_MS);
      await underWay(harness, "heartbeats", [harness.samples.long]);
      const before = agent.heartbeats;
      await agent.until("a heartbeat during a long statement", () => agent.heartbeats > before, PROMPTLY_MS);
      await harness.restart();
    },
  },
  {
    name: "concurrency",
    fact: "Commands are answered while another runs, and an id that is in flight is refused.",
    async run(harness) {
      const { agent } = harness;
      const [call] = await underWay(harness, "concurrency", pauses(harness, 500));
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
    async run(harness) {
      const { agent } = harness;
      const [call, step] = await underWay(harness, "cancel", pauses(harness, 500));
      await agent.ask({ type: "Cancel", command: call.id });
      const { error } = await agent.until("the end of the cancelled Apply", () => call.answer, PROMPTLY_MS);
      same("The error of the cancelled Apply", error?.code, "cancelled");
      await agent.ask({ type: "Cancel", command: call.id });
      await wholeOrAbsent(harness, step);
    },
  },
  {
    name: "race",
    fact: "Of two processes with the same steps, only one runs each.",
    async run(harness) {
      const second = harness.spawn();
      await second.greeting();
      await threeSteps(harness, "race", second);
      const steps = await threeSteps(harness, "race");
      const options = { digest: (await harness.history()).digest, settings: { lockWaitMs: 10_000 } };
      const ours = await harness.begin(steps, options);
      const theirs = await harness.begin(steps, options, second);
      for (const { error } of [await harness.agent.answer(ours), await second.answer(theirs)]) {
        const lost = error?.code === "history_moved" || error?.code === "locked";
        demand(!error || lost, `A runner failed with ${error?.code}, not history_moved or locked: ${error?.message}`);
      }
      await second.kill();
      const reported = [ours, theirs].flatMap(committed).sort();
      same("Committed by either", reported, ["race-1 applied", "race-2 applied", "race-3 applied"]);
      await carryOn(harness, "race", reported);
    },
  },
  {
    name: "kill",
    fact: "After SIGKILL in mid-apply, the next process carries on, and each step takes effect once.",
    async run(harness) {
      const steps = await threeSteps(harness, "kill");
      const call = await harness.begin(steps, { stepwise: true });
      await harness.started(call, "kill-2");
      await sleep(UNDER_WAY_MS);
      await harness.restart();
      await wholeOrAbsent(harness, steps[1]);
      await carryOn(harness, "kill", committed(call));
    },
  },
  {
    name: "stop",
    fact: "Stop cancels what runs, is answered, and ends the process with status 0.",
    async run(harness) {
      const { agent } = harness;
      const [call, step] = await underWay(harness, "stop", pauses(harness, 500));
      const stop = agent.send({ type: "Stop" });
      same("The exit status", await agent.until("its exit after Stop", () => agent.exit, PROMPTLY_MS), 0);
      await agent.result(stop);
      same("The error of the Apply under way", call.answer?.error?.code, "cancelled");
      await harness.restart();
      await wholeOrAbsent(harness, step);
    },
  },
  {
    name: "stdin-closes",
    fact: "The process ends when stdin does, even inside a long statement.",
    async run(harness) {
      const { agent } = harness;
      const [, step] = await underWay(harness, "orphan", [harness.samples.long]);
      agent.closeInput();
      await agent.until("its exit after stdin closed", () => agent.exit, PROMPTLY_MS);
      await harness.restart();
      await wholeOrAbsent(harness, step);
    },
  },
];
