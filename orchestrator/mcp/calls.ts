import type { CallToolResult } from "@modelcontextprotocol/sdk/types.js";
import PQueue from "p-queue";
import type * as z from "zod";
import { groupsOf } from "../../protocol/collections.ts";
import { cancelled, FlotillaError, failureOf, fault } from "../../protocol/errors.ts";
import { redact, redactFailure } from "../../protocol/secrets.ts";
import { parseGiven } from "../config/options.ts";
import { SelectionError } from "../fleet/selection.ts";
import { runOperation } from "../operations/operation.ts";
import type { Permission } from "../run/run.ts";
import type { Workspace } from "../run/workspace.ts";
import type { Logger } from "../supervisor/logger.ts";
import { narrowTo } from "./choice.ts";
import type { AnyReport } from "./digest.ts";
import { Pages } from "./pages.ts";
import { type Notify, Progress } from "./progress.ts";
import { Redactor } from "./redactor.ts";
import { NEXT_PAGE, TOOLS, type ToolSpec } from "./tools.ts";

interface Caller {
  readonly signal: AbortSignal;
  readonly notify: Notify;
}

type Content = Record<string, unknown>;

const ERRORS_SHOWN = 20;
const FAILURES_LOGGED = 100;
const NAMES_LOGGED = 10;

/** Answers tool calls: checks the arguments, runs the operation, logs the detail, and gives the caller the rest. */
export class Calls {
  readonly #workspace: Workspace;
  readonly #allowed: readonly Permission[];
  readonly #log: Logger;
  readonly #redactor: Redactor;
  readonly #pages = new Pages();
  readonly #stopping = new AbortController();
  /** Changes take turns, so that two calls cannot double a rollout's concurrency. Reads do not wait for them. */
  readonly #changes = new PQueue({ concurrency: 1 });
  readonly #reads = new PQueue({ concurrency: 4 });

  constructor(workspace: Workspace, allowed: readonly Permission[], log: Logger) {
    this.#workspace = workspace;
    this.#allowed = allowed;
    this.#log = log;
    this.#redactor = new Redactor(workspace.config);
  }

  /** Never rejects: the SDK would send the error's own message. */
  async answer(name: string, input: unknown, caller: Caller): Promise<CallToolResult> {
    try {
      if (name === NEXT_PAGE.name) return resultOf(this.#pages.next(parse(NEXT_PAGE.input, input).cursor));
      const tool = TOOLS.find((each) => each.name === name);
      if (!tool) throw fault("invalid_usage", `There is no tool named ${name}.`);
      return resultOf(await this.#perform(tool, input, caller));
    } catch (error) {
      const failures = error instanceof FlotillaError ? error.failures : [failureOf(error)];
      const stack = error instanceof Error && !(error instanceof FlotillaError) ? redact(error.stack ?? "") : undefined;
      this.#log.warn({ tool: name, errors: failures.map((each) => redactFailure(each, [])), stack }, "call_failed");
      // To a caller the server's selection is configuration, and what it leaves out does not exist.
      const told = error instanceof SelectionError ? fault("invalid_config", error.message).failures : failures;
      const errors = told.slice(0, ERRORS_SHOWN).map((each) => this.#redactor.failure(each));
      return { ...resultOf({ ok: false, error: errors[0], errors: errors[1] && errors }), isError: true };
    }
  }

  /** Interrupts the runs under way, and waits until they have finished or rolled back. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    await Promise.all([this.#changes.onIdle(), this.#reads.onIdle()]);
  }

  async #perform(tool: ToolSpec, input: unknown, caller: Caller): Promise<Content> {
    const { only, except, labels, limit, ...given } = parse(tool.input, input);
    const options = { ...given, ...tool.translate?.(given) };
    const changes = tool.operation.permission !== "none" && !given.dryRun;
    const signal = AbortSignal.any([caller.signal, this.#stopping.signal]);
    const progress = new Progress(caller.notify, changes);
    try {
      const report = await (changes ? this.#changes : this.#reads).add(async () => {
        if (signal.aborted) throw cancelled();
        return this.#workspace.run((run) => runOperation(tool.operation, run, options as never), {
          signal,
          allowed: this.#allowed,
          narrow: narrowTo({ only, except, labels }),
          onEvent: (event) => progress.note(event),
        });
      });
      this.#logTrouble(report);
      const { overview, list, items } = tool.digest(report, this.#redactor, given);
      return { ...overview, ...this.#pages.first(list, items, limit) };
    } finally {
      progress.close();
    }
  }

  #logTrouble({ command: tool, runId, halted, targets }: AnyReport): void {
    if (halted) this.#log.warn({ tool, runId, ...halted }, "call_halted");
    const failed = targets.filter(({ error }) => error && error.code !== "cancelled");
    for (const group of groupsOf(failed, ({ error }) => JSON.stringify(error)).slice(0, FAILURES_LOGGED)) {
      const names = group.slice(0, NAMES_LOGGED).map(({ name }) => name);
      this.#log.warn({ tool, runId, targets: group.length, names, error: group[0].error }, "targets_failed");
    }
  }
}

function parse<T>(schema: z.ZodType<T>, input: unknown): T {
  return parseGiven(schema, input, ({ path, message }) =>
    path.length > 0 ? `${path.join(".")}: ${message}` : message,
  );
}

/** Clients that know no structured content read the text. */
function resultOf(content: Content): CallToolResult {
  return { structuredContent: content, content: [{ type: "text", text: JSON.stringify(content) }] };
}
