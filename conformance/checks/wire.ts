import { existsSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { demand, same } from "../assertions.ts";
import { type Check, type Harness, scriptOf } from "../harness.ts";

const NO_COMMANDS = ["{not json", "[1]", "null", '{"type":"HealthCheck"}', '{"type":"HealthCheck","id":"7"}', '"\xff"'];

async function refused({ agent }: Harness, what: string, fields: object): Promise<void> {
  const call = agent.expect("HealthCheck");
  agent.write(`${JSON.stringify({ ...fields, id: call.id })}\n`);
  same(`The error of ${what}`, (await agent.answer(call)).error?.code, "bad_command");
}

/** Lines, ids and scripts. None of these writes to the target. */
export const WIRE: readonly Check[] = [
  {
    name: "malformed-lines",
    fact: "A line that is no command gets bad_command with a null id, and the agent lives on.",
    async run({ agent }) {
      for (const line of NO_COMMANDS) {
        const index = agent.refusals.length;
        agent.write(Buffer.from(`${line}\n`, "latin1"));
        const { code } = await agent.until(`an Error about the line ${line}`, () => agent.refusals[index], 10_000);
        same(`The error of the line ${line}`, code, "bad_command");
      }
    },
  },
  {
    name: "unknown-commands",
    fact: "An unknown or incomplete command gets bad_command with its id.",
    async run(harness) {
      await refused(harness, "an unknown command", { type: "Dance" });
      await refused(harness, "a Review without targets", { type: "Review" });
      await refused(harness, "a Load whose scripts are a number", { type: "Load", scripts: 7 });
    },
  },
  {
    name: "split-lines",
    fact: "A line may arrive in pieces, even inside a character, and blank lines are ignored.",
    async run({ agent, samples }) {
      const refusals = agent.refusals.length;
      const call = agent.expect("Load");
      const scripts = [{ hash: "split-⛵", text: scriptOf([samples.mark("split")]) }];
      const line = Buffer.from(`\n \n${JSON.stringify({ type: "Load", id: call.id, scripts })}\n\n`);
      const cut = line.indexOf("⛵") + 1;
      agent.write(line.subarray(0, cut));
      await sleep(50);
      agent.write(line.subarray(cut));
      same("The script's hash", (await agent.result(call)).scripts[0]?.hash, "split-⛵");
      same("Errors about blank lines", agent.refusals.length - refusals, 0);
    },
  },
  {
    name: "unknown-fields",
    fact: "Unknown fields are ignored, at every depth.",
    async run({ agent, target }) {
      const call = agent.expect("Review");
      const review = { type: "Review", id: call.id, targets: [{ ...target, later: 1 }], settings: { later: 1 } };
      agent.write(`${JSON.stringify({ ...review, later: {} })}\n`);
      same("The number of answers", (await agent.result(call)).targets.length, 1);
    },
  },
  {
    name: "ids",
    fact: "Each of many commands gets one answer with its own id, however large.",
    async run({ agent }) {
      const ids = Array.from({ length: 50 }, (_, index) => Number.MAX_SAFE_INTEGER - index);
      const calls = [0, ...ids].map((id) => agent.send({ type: "HealthCheck" }, id));
      for (const call of calls) same("HealthCheck of no targets", (await agent.result(call)).targets, []);
    },
  },
  {
    name: "load-refusal",
    fact: "Load refuses a script that leaves a transaction open, and takes the others.",
    async run({ agent, samples }) {
      const open = { hash: "open", text: scriptOf(["BEGIN", samples.mark("open")]) };
      const sound = { hash: "sound", text: scriptOf([samples.mark("a;b"), samples.unmark("a;b")]) };
      const { scripts, refused } = await agent.ask({ type: "Load", scripts: [open, sound] });
      const refusals = refused.map(({ script, code }) => [script, code]);
      same("Refused", refusals, [["open", "invalid_migration"]]);
      const loaded = scripts.map(({ hash, statements }) => [hash, statements]);
      same("Loaded, with their statements", loaded, [["sound", 2]]);
    },
  },
  {
    name: "review",
    fact: "Review and HealthCheck write nothing, answer for each target, and send equal histories once.",
    async run(harness) {
      const { agent, target, origin, unusedPath } = harness;
      const health = await agent.ask({ type: "HealthCheck", targets: [target] });
      const [state] = health.targets.map((each) => ("error" in each ? each.error.code : each.writable));
      same("HealthCheck's error, or `writable`", state, origin.missing ? "missing" : true);
      const { targets, histories } = await agent.ask({ type: "Review", targets: [target, target] });
      const kinds = targets.map((each) => ("error" in each ? each.error.code : histories[each.history]?.kind));
      same("The target after being read", kinds, Array(2).fill(origin.missing ? "missing" : "empty"));
      demand(!unusedPath || !existsSync(unusedPath), "The target's file was created by being read.");
      demand(histories.length < 2, "Review sent one history twice.");
    },
  },
];
