import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import type { Request } from "../protocol/commands.ts";
import type { ErrorCode } from "../protocol/errors.ts";
import type { Capability } from "../protocol/events.ts";
import type { Entry, History, MigrationRef, ScriptOptions, Step, Target } from "../protocol/model.ts";
import type { SchemaObject } from "../protocol/schema.ts";
import { demand, same } from "./assertions.ts";
import { type Call, RawAgent } from "./raw-agent.ts";
import { MARKS, SAMPLES, type Samples } from "./samples.ts";

/** A row of the table of checks. It throws `CheckFailed`, and depends on no other row. */
export interface Check {
  readonly name: string;
  /** What holds of an agent that passes. */
  readonly fact: string;
  readonly needs?: Capability;
  /** It starts with the table of marks in place. So do those of steps, faults and capabilities, unless they say not. */
  readonly marks?: boolean;
  run(harness: Harness): Promise<void>;
}

export type ScriptStep = Extract<Step, { script: string }>;
type ApplyOptions = Partial<Omit<Request<"Apply">, "type" | "steps">>;

export const migration = (id: string): MigrationRef => ({ id, name: `name of ${id}`, checksum: `sum of ${id}` });
export const scriptOf = (statements: readonly string[]): string => statements.map((each) => `${each};\n`).join("");

export function committed({ progress }: Call<"Apply">): string[] {
  const steps = progress.flatMap((each) => (each.kind === "committed" ? each.steps : []));
  return steps.map((step) => `${step.migration} ${step.outcome}`);
}

/** One agent on one target: the moves that checks are written in. */
export class Harness {
  readonly target: Target;
  /** Every process so far. */
  readonly processes: RawAgent[] = [];
  /** Whether the agent calls each loaded script atomic. */
  readonly atomic = new Map<string, boolean>();
  agent: RawAgent;
  samples: Samples = SAMPLES.sql;
  /** What the first look at the target found. `bare`: `Inspect` saw nothing in it, so `Erase` can lose nothing. */
  readonly origin = { missing: false, bare: false };
  /** The URL read as a file's path, if nothing was there before the agent started. Only writing can change that. */
  readonly unusedPath: string | undefined;
  /** An `Apply` has been sent. */
  touched = false;
  readonly #command: readonly string[];
  #prepared = false;
  #probes = 0;

  constructor(command: readonly string[], url: string) {
    this.#command = command;
    this.target = { url };
    const path = url.replace(/^[^:]*:(\/\/)?|\?.*/g, "");
    this.unusedPath = existsSync(path) ? undefined : path;
    this.agent = this.spawn();
  }

  spawn(): RawAgent {
    const agent = new RawAgent(this.#command);
    this.processes.push(agent);
    return agent;
  }

  async killAll(): Promise<void> {
    await Promise.all(this.processes.map((agent) => agent.kill()));
  }

  async restart(): Promise<void> {
    await this.killAll();
    this.agent = this.spawn();
    await this.agent.greeting();
  }

  offers(capability: Capability): boolean {
    return this.processes[0]?.ready?.capabilities.includes(capability) === true;
  }

  /** The target's history, or the code of the error in its place. */
  async look(audit = false): Promise<History | ErrorCode> {
    const { targets, histories } = await this.agent.ask({ type: "Review", targets: [this.target], audit });
    const [first] = targets;
    demand(first && targets.length === 1, `Review gave ${targets.length} answers for one target.`);
    if ("error" in first) return first.error.code;
    const history = histories[first.history];
    demand(history, "Review gave an index that is not in `histories`.");
    return history;
  }

  async history(audit = false): Promise<History> {
    const history = await this.look(audit);
    demand(typeof history !== "string", `Review of the target failed with ${history}.`);
    return history;
  }

  async objects(): Promise<SchemaObject[]> {
    const { schemas } = await this.agent.ask({ type: "Inspect", targets: [this.target] });
    const [objects] = Object.values(schemas);
    demand(objects, "Inspect gave no schema for the target.");
    return objects.filter(({ kind }) => kind !== "defaults");
  }

  async entries(prefix: string): Promise<Entry[]> {
    return (await this.history()).entries.filter(({ id }) => id.startsWith(prefix));
  }

  async states(prefix: string): Promise<string[]> {
    return (await this.entries(prefix)).map(({ id, state }) => `${id} ${state}`);
  }

  /** Loads a script, and gives the step that runs it. */
  async up(
    id: string,
    statements: readonly string[],
    options: ScriptOptions = {},
    agent = this.agent,
  ): Promise<ScriptStep> {
    const text = scriptOf(statements);
    const hash = createHash("sha256")
      .update(JSON.stringify([text, options]))
      .digest("hex");
    const { scripts, refused } = await agent.ask({ type: "Load", scripts: [{ hash, text, options }] });
    demand(scripts[0]?.hash === hash, `Load did not accept the script of ${id}. ${refused[0]?.message ?? ""}`.trim());
    this.atomic.set(hash, scripts[0].atomic);
    return { action: "up", migration: migration(id), script: hash };
  }

  /** A step that leaves its id as a mark. */
  marking(id: string): Promise<ScriptStep> {
    return this.up(id, [this.samples.mark(id)]);
  }

  /** Sends steps that are planned on the present history, unless `options` has a digest. */
  async begin(steps: readonly Step[], options: ApplyOptions = {}, agent = this.agent): Promise<Call<"Apply">> {
    const digest = options.digest === undefined ? (await this.history()).digest : options.digest;
    this.touched = true;
    return agent.send<"Apply">({ type: "Apply", target: this.target, steps: [...steps], ...options, digest });
  }

  async apply(steps: readonly Step[], options?: ApplyOptions): Promise<Call<"Apply">> {
    const call = await this.begin(steps, options);
    await this.agent.result(call);
    return call;
  }

  async fails(code: ErrorCode, what: string, steps: readonly Step[], options?: ApplyOptions): Promise<Call<"Apply">> {
    const call = await this.begin(steps, options);
    same(`The error of ${what}`, (await this.agent.answer(call)).error?.code, code);
    return call;
  }

  async started(call: Call<"Apply">, id: string): Promise<void> {
    const seen = (): boolean => call.progress.some((each) => each.kind === "started" && each.migration === id);
    await this.agent.until(`the start of ${id}`, () => seen() || call.answer);
    demand(seen(), `Apply ended without \`started\` for ${id}. ${call.answer?.error?.message ?? ""}`.trim());
  }

  /** Whether a mark is there: setting it again then fails. */
  async has(mark: string): Promise<boolean> {
    this.#probes += 1;
    const step = await this.up(`probe-${this.#probes}`, [this.samples.mark(mark), this.samples.unmark(mark)]);
    const { error } = await this.agent.answer(await this.begin([step]));
    demand(!error || error.code === "migration_failed", `Apply failed with ${error?.code}: ${error?.message}`);
    await this.apply([{ action: "forget", migration: step.migration }]);
    return error !== undefined;
  }

  async prepare(): Promise<void> {
    if (this.#prepared) return;
    if (this.origin.missing) {
      if ((await this.look()) === "missing") await this.apply([], { digest: null, create: true });
      this.origin.bare ||= this.offers("inspect") && (await this.objects()).length === 0;
    }
    await this.apply([await this.up("marks", [this.samples.create(MARKS)])]);
    this.#prepared = true;
  }
}
