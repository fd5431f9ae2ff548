import { fault } from "../protocol/errors.ts";
import type { Ready } from "../protocol/events.ts";
import { findSecrets, redact } from "../protocol/secrets.ts";
import { CheckFailed, CheckSkipped } from "./assertions.ts";
import { CAPABILITIES, CREATE } from "./checks/capabilities.ts";
import { FAULTS } from "./checks/faults.ts";
import { SECRETS } from "./checks/secrets.ts";
import { STEPS } from "./checks/steps.ts";
import { WIRE } from "./checks/wire.ts";
import { type Check, Harness } from "./harness.ts";
import { type Language, languageOf, MARKS, SAMPLES, SPARE } from "./samples.ts";

const HANDSHAKE: Check = {
  name: "handshake",
  fact: "The first line is Ready with protocol 1, and Review answers for the target.",
  async run(harness) {
    await harness.agent.greeting();
    await admit(harness);
  },
};

const WITH_MARKS = [...STEPS, ...FAULTS, ...CAPABILITIES].map((check) => ({ marks: true, ...check }));
export const CHECKS: readonly Check[] = [HANDSHAKE, ...WIRE, CREATE, ...WITH_MARKS, SECRETS];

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
  const harness = new Harness(command, options.url);
  const clean = (text: string): string => redact(text, findSecrets(options.url));
  const checks: Finding[] = [];
  const record = async (check: Check): Promise<Finding> => {
    const { status, message } = await attempt(check, harness);
    const finding = { name: check.name, fact: check.fact, status, message: message && clean(message) };
    checks.push(finding);
    onFinding(finding);
    return finding;
  };
  try {
    const { status } = await record(HANDSHAKE);
    const { ready } = harness.agent;
    if (status === "failed" || !ready) return { checks, warnings: ["No other check can run without the handshake."] };
    harness.samples = SAMPLES[options.samples ?? languageOf(ready.engine)];
    for (const check of CHECKS.slice(1)) {
      if (options.only?.includes(check.name) !== false && !options.except?.includes(check.name)) await record(check);
    }
    const warnings = harness.touched ? await tidy(harness) : [];
    return { agent: { engine: ready.engine, capabilities: ready.capabilities }, checks, warnings: warnings.map(clean) };
  } finally {
    await harness.killAll();
  }
}

async function attempt(check: Check, harness: Harness): Promise<Pick<Finding, "status" | "message">> {
  if (check.needs && !harness.offers(check.needs))
    return { status: "skipped", message: `it does not offer ${check.needs}` };
  try {
    await restartIfEnded(harness);
    if (check.marks) await harness.prepare();
    await check.run(harness);
    // One more exchange, so that a stray line or an exit is blamed on the check that caused it.
    await harness.agent.ask({ type: "HealthCheck" });
    return { status: "passed" };
  } catch (error) {
    if (error instanceof CheckSkipped) return { status: "skipped", message: error.message };
    if (!(error instanceof CheckFailed)) throw error;
    await harness.killAll();
    return { status: "failed", message: error.message };
  }
}

async function restartIfEnded(harness: Harness): Promise<void> {
  if (harness.agent.exit !== undefined) await harness.restart();
}

async function admit(harness: Harness): Promise<void> {
  const refuse = (message: string): Error =>
    fault("invalid_target", message, { hint: "The checks write to the target. Give them a new, empty database." });
  const history = await harness.look();
  if (history === "missing" && harness.offers("create")) {
    harness.origin.missing = true;
    return;
  }
  if (typeof history === "string") throw refuse(`The agent cannot review the target: ${history}.`);
  if (history.kind !== "empty") throw refuse(`The target is not empty: it has ${history.kind} tables.`);
  // A review sees only the tables of one schema, and `Erase` removes more than those.
  if (!harness.offers("inspect")) return;
  const objects = await harness.objects();
  if (objects[0]) throw refuse(`The target is not empty: it has the ${objects[0].kind} ${objects[0].name}.`);
  harness.origin.bare = true;
}

/** Removes what the checks made, and says what is left. */
async function tidy(harness: Harness): Promise<string[]> {
  try {
    await restartIfEnded(harness);
    const history = await harness.look();
    if (history === "missing" || (typeof history !== "string" && history.kind === "empty")) return [];
    if (harness.offers("erase") && harness.origin.bare) {
      await harness.agent.ask({ type: "Erase", target: harness.target });
      return [];
    }
    await harness.apply([await harness.up("tidy", [MARKS, SPARE].map(harness.samples.drop))]);
    const { entries } = await harness.history();
    await harness.apply(
      entries.map(({ id, name, checksum }) => ({ action: "forget", migration: { id, name, checksum } })),
    );
    return ["An empty history table is left in the target. Remove it before the next run."];
  } catch (error) {
    if (!(error instanceof CheckFailed)) throw error;
    return [`The checks' tables are left in the target. ${error.message}`];
  }
}
