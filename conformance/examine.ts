import { fault } from "../protocol/errors.ts";
import type { Ready } from "../protocol/events.ts";
import { findSecrets, redact } from "../protocol/secrets.ts";
import { CAPABILITIES, CREATE } from "./checks/capabilities.ts";
import { SECRETS } from "./checks/secrets.ts";
import { STEPS } from "./checks/steps.ts";
import { UPSETS } from "./checks/upsets.ts";
import { WIRE } from "./checks/wire.ts";
import { type Language, languageOf, MARKS, SAMPLES, SPARE } from "./samples.ts";
import { type Check, Trial } from "./trial.ts";
import { Inapplicable, Wrong } from "./verdict.ts";

const HANDSHAKE: Check = {
  name: "handshake",
  fact: "The first line is Ready with protocol 1, and Review answers for the target.",
  async run(trial) {
    await trial.agent.greeting();
    await admit(trial);
  },
};

export const CHECKS: readonly Check[] = [HANDSHAKE, ...WIRE, CREATE, ...STEPS, ...UPSETS, ...CAPABILITIES, SECRETS];

export interface Options {
  readonly url: string;
  readonly samples?: Language;
  /** Names of checks. The handshake always runs. */
  readonly only?: readonly string[];
  readonly except?: readonly string[];
}

export interface Finding extends Pick<Check, "name" | "fact"> {
  readonly status: "passed" | "failed" | "skipped";
  readonly message?: string;
}

export interface Examination {
  readonly agent?: Pick<Ready, "engine" | "capabilities">;
  readonly checks: readonly Finding[];
  readonly warnings: readonly string[];
}

/** Runs the checks in order. Throws `invalid_target`, with nothing written, for a target that it must not use. */
export async function examine(
  command: readonly string[],
  options: Options,
  onFinding: (finding: Finding) => void,
): Promise<Examination> {
  const trial = new Trial(command, options.url);
  const clean = (text: string): string => redact(text, findSecrets(options.url));
  const checks: Finding[] = [];
  const record = async (check: Check): Promise<Finding> => {
    const { status, message } = await attempt(check, trial);
    const finding = { name: check.name, fact: check.fact, status, message: message && clean(message) };
    checks.push(finding);
    onFinding(finding);
    return finding;
  };
  try {
    const { status } = await record(HANDSHAKE);
    const { ready } = trial.agent;
    if (status === "failed" || !ready) return { checks, warnings: ["No other check can run without the handshake."] };
    trial.samples = SAMPLES[options.samples ?? languageOf(ready.engine)];
    for (const check of CHECKS.slice(1)) {
      if (options.only?.includes(check.name) !== false && !options.except?.includes(check.name)) await record(check);
    }
    const warnings = trial.touched ? await tidy(trial) : [];
    return { agent: { engine: ready.engine, capabilities: ready.capabilities }, checks, warnings: warnings.map(clean) };
  } finally {
    await trial.killAll();
  }
}

async function attempt(check: Check, trial: Trial): Promise<Pick<Finding, "status" | "message">> {
  if (check.needs && !trial.offers(check.needs))
    return { status: "skipped", message: `it does not offer ${check.needs}` };
  try {
    await revive(trial);
    if (check.marks) await trial.prepare();
    await check.run(trial);
    // One more exchange, so that a stray line or an exit is blamed on the check that caused it.
    await trial.agent.ask({ type: "HealthCheck" });
    return { status: "passed" };
  } catch (error) {
    if (error instanceof Inapplicable) return { status: "skipped", message: error.message };
    if (!(error instanceof Wrong)) throw error;
    await trial.killAll();
    return { status: "failed", message: error.message };
  }
}

async function revive(trial: Trial): Promise<void> {
  if (trial.agent.exit !== undefined) await trial.restart();
}

async function admit(trial: Trial): Promise<void> {
  const refuse = (message: string): Error =>
    fault("invalid_target", message, { hint: "The checks write to the target. Give them a new, empty database." });
  const history = await trial.look();
  if (history === "missing" && trial.offers("create")) {
    trial.origin.missing = true;
    return;
  }
  if (typeof history === "string") throw refuse(`The agent cannot review the target: ${history}.`);
  if (history.kind !== "empty") throw refuse(`The target is not empty: it has ${history.kind} tables.`);
  // A review sees only the tables of one schema, and `Erase` removes more than those.
  if (!trial.offers("inspect")) return;
  const objects = await trial.objects();
  if (objects[0]) throw refuse(`The target is not empty: it has the ${objects[0].kind} ${objects[0].name}.`);
  trial.origin.bare = true;
}

/** Removes what the checks made, and says what is left. */
async function tidy(trial: Trial): Promise<string[]> {
  try {
    await revive(trial);
    const history = await trial.look();
    if (history === "missing" || (typeof history !== "string" && history.kind === "empty")) return [];
    if (trial.offers("erase") && trial.origin.bare) {
      await trial.agent.ask({ type: "Erase", target: trial.target });
      return [];
    }
    await trial.apply([await trial.up("tidy", [MARKS, SPARE].map(trial.samples.drop))]);
    const { entries } = await trial.history();
    await trial.apply(
      entries.map(({ id, name, checksum }) => ({ action: "forget", migration: { id, name, checksum } })),
    );
    return ["An empty history table is left in the target. Remove it before the next run."];
  } catch (error) {
    if (!(error instanceof Wrong)) throw error;
    return [`The checks' tables are left in the target. ${error.message}`];
  }
}
