import type { CommandOf, ResultOf } from "../../protocol/commands.ts";
import { FlotillaError, fault, messageOf } from "../../protocol/errors.ts";
import type { Step, StepOutcome } from "../../protocol/model.ts";
import { importModule, type ModuleLoader } from "./code.ts";
import type { Dialect } from "./dialect.ts";
import type { Driver, Task, Work } from "./driver.ts";
import { HistoryWriter } from "./history-writer.ts";
import type { Program } from "./program.ts";
import type { RunContext } from "./run-context.ts";
import { EscapedWork, ScriptRun } from "./script-run.ts";
import { throwIfCancelled } from "./waiting.ts";

/** What a runner needs besides its command. */
export interface Runtime {
  readonly driver: Driver;
  readonly dialect: Dialect;
  readonly programs: ReadonlyMap<string, Program>;
  readonly modules?: ModuleLoader;
}

type Apply = CommandOf<"Apply">;

/** Locks one target, checks that its history is the one that was planned on, and runs the steps in order. */
export async function runSteps(
  command: Apply,
  runtime: Omit<Runtime, "driver"> & { readonly driver: Pick<Driver, "open"> },
  task: Task,
): Promise<ResultOf<"Apply">> {
  const programs = command.steps.map((step) => programOf(step, runtime));
  if (command.mode === "atomic" && programs.some((program) => program && !program.atomic)) {
    throw fault("unsupported", "A migration that is not atomic cannot be part of an atomic run.");
  }
  let migration: string | undefined;
  let ended = false;
  const stepTask: Task = {
    ...task,
    report(progress) {
      // Code can leave timers behind, and nothing may be said of a command that has been answered.
      if (!ended) task.report(progress.kind === "notice" ? { migration, ...progress } : progress);
    },
  };

  const rehearsing = command.mode === "rehearse";
  let session = await runtime.driver.open(command.target, command.create && !rehearsing, stepTask, rehearsing);
  try {
    session.expect?.(
      programs.filter((program) => program !== undefined),
      command.mode,
    );
    const writer = await HistoryWriter.open(session, command, task);
    const { dialect, modules = importModule } = runtime;
    const { subject = { name: "", labels: {} }, placeholders } = command;
    const context = {
      writer,
      task: stepTask,
      dialect,
      modules,
      target: { ...subject, schema: command.target.schema, placeholders },
    };
    const commit = whenToCommit(command);
    try {
      for (const [index, step] of command.steps.entries()) {
        throwIfCancelled(task);
        migration = step.migration.id;
        if (rehearsing) checkRehearsable(programs[index]);
        if (command.announce) task.report({ kind: "started", migration });
        await runStep(step, programs[index], context, commit);
      }
      // No steps means: start an empty history.
      if (command.steps.length === 0) await writer.write({ statements: [], change: {}, last: true, commit });
    } catch (error) {
      const unsupported = error instanceof FlotillaError && error.code === "unsupported";
      if (rehearsing && migration && unsupported) {
        return { rehearsed: writer.staged, unrehearsed: { migration, reason: error.message } };
      }
      if (error instanceof EscapedWork && !rehearsing) {
        throw await recordEscape(error, writer, task, async () => {
          await session.close();
          session = await runtime.driver.open(command.target, false, uncancellable(stepTask));
          return HistoryWriter.reopen(session, command, task);
        });
      }
      // A failure keeps the migrations before it, and its own error is the one to report.
      if (command.mode === "commit") await writer.commit().catch(() => {});
      throw error;
    }
    if (rehearsing) return { rehearsed: writer.staged };
    await writer.commit();
    return {};
  } finally {
    await session.close();
    ended = true;
  }
}

/**
 * Blocks the target, so that no later run does the escaped work again. The session that saw it happen is tried first,
 * as it may still hold the lock, but what it knows of the history may have gone with the transaction.
 */
async function recordEscape(
  { entry, failure }: EscapedWork,
  writer: HistoryWriter,
  task: Task,
  reopen: () => Promise<HistoryWriter>,
): Promise<FlotillaError> {
  task.report({ kind: "exposed", active: true });
  try {
    await writer.block(entry).catch(async () => (await reopen()).block(entry));
    return new FlotillaError(failure);
  } catch (error) {
    const message = `${failure.message} That could not be recorded, so the next run would repeat it: ${messageOf(error)}`;
    return new FlotillaError({ ...failure, message });
  } finally {
    task.report({ kind: "exposed", active: false });
  }
}

function whenToCommit({ mode, stepwise }: Apply): Work["commit"] {
  if (mode !== "commit") return "never";
  return stepwise ? "now" : "soon";
}

function uncancellable(task: Task): Task {
  return { ...task, cancelled: () => false, onCancel: () => () => {} };
}

async function runStep(
  step: Step,
  program: Program | undefined,
  context: RunContext,
  commit: Work["commit"],
): Promise<void> {
  if (program && "script" in step) return new ScriptRun(context, step, program).run(commit);
  const { writer } = context;
  const { id } = step.migration;
  const change =
    step.action === "record"
      ? writer.ledger.amend({ ...step.migration, state: step.state, checkpoint: step.checkpoint })
      : writer.ledger.remove(id);
  const outcome: StepOutcome = { migration: id, outcome: change.add ? "recorded" : "forgotten", durationMs: 0 };
  await writer.session.enter(undefined);
  await writer.write({ statements: [], change, last: true, commit }, () => outcome);
}

function programOf(step: Step, { programs }: Pick<Runtime, "programs">): Program | undefined {
  if (!("script" in step)) return undefined;
  const program = programs.get(step.script);
  if (!program) throw fault("bad_command", `The script of migration ${step.migration.id} was not loaded.`);
  return program;
}

function checkRehearsable(program: Program | undefined): void {
  if (!program) return;
  if (!program.atomic) throw fault("unsupported", "It does not run in one transaction.");
  const reason = program.statements.traits.find(({ irreversible }) => irreversible)?.irreversible;
  if (reason) throw fault("unsupported", reason);
}
