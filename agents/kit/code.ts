import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import type { CodeModule, MigrationContext } from "../../protocol/code.ts";
import { cancelled, FlotillaError, fault, messageOf } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import type { Dialect } from "./dialect.ts";
import type { Access, Task } from "./driver.ts";
import { textOf } from "./listing.ts";
import type { Program } from "./program.ts";
import { scan } from "./scanner.ts";

export type ModuleLoader = (program: Program) => Promise<CodeModule>;

const CANCEL_POLL_MS = 50;
const modules = new Map<string, Promise<CodeModule>>();

/** Runs the text that was hashed, as if it lay at its path, so that its own imports resolve. TypeScript needs no build. */
export const importModule: ModuleLoader = (program) => {
  const filename = program.options.module?.path ?? "";
  const text = textOf(program.statements);
  const load = async (): Promise<CodeModule> => {
    const { createJiti } = await import("jiti");
    const jiti = createJiti(filename, { fsCache: false });
    return (await jiti.evalModule(text, { filename, async: true, forceTranspile: true })) as CodeModule;
  };
  const module = modules.get(`${filename} ${text}`) ?? load();
  modules.set(`${filename} ${text}`, module);
  return module;
};

/** Throws `invalid_migration` for a module that does not load, or lacks what its script needs. */
export async function checkModule(program: Program, load: ModuleLoader): Promise<void> {
  const { path = "", entry = "up" } = program.options.module ?? {};
  const module = await load(program).catch((error) => {
    const [summary] = messageOf(error).split("\n");
    throw fault("invalid_migration", `The module cannot be loaded: ${summary}`, placeIn(error, path));
  });
  if (typeof module[entry] !== "function") throw fault("invalid_migration", `The module exports no function ${entry}.`);
  if (module.skipIf !== undefined && typeof module.skipIf !== "function")
    throw fault("invalid_migration", "skipIf must be a function.");
  if ("transaction" in module) {
    throw fault("invalid_migration", "An export named transaction has no effect.", {
      hint: "Write the line `// flotilla: transaction off`.",
    });
  }
}

export interface CodeSurroundings {
  readonly task: Task;
  readonly dialect: Dialect;
  readonly target: MigrationContext["target"];
  readonly path: string;
  /** The code runs in a transaction that is not its own to end. */
  readonly enclosed: boolean;
}

/** Calls one of a module's functions. Once that has ended, or been given up, its `query` reaches the database no more. */
export async function callCode<T>(
  code: (context: MigrationContext) => T | Promise<T>,
  access: Access,
  { task, dialect, target, path, enclosed }: CodeSurroundings,
): Promise<T> {
  let open = true;
  const underWay = new Set<Promise<unknown>>();
  const query = async (sql: string, params: readonly unknown[] = []): Promise<never[]> => {
    if (!open) throw fault("migration_failed", "The migration has ended. Await every query.");
    if (enclosed && task.cancelled()) throw cancelled();
    if (
      enclosed &&
      [...scan(sql, dialect)].some(({ traits }) => /begin|commit/.test(traits.control ?? "") || traits.refusal)
    ) {
      throw fault("migration_failed", "A query cannot end the migration's transaction, or begin another.", {
        hint: "Use a savepoint, or write the line `// flotilla: transaction off`.",
      });
    }
    // The driver's own error has no frame of the caller.
    const here = new Error();
    const answer = access.query(sql, params);
    underWay.add(answer);
    try {
      return (await answer) as never[];
    } catch (error) {
      throw new FlotillaError({ ...access.explain(error), ...placeIn(here, path) });
    } finally {
      underWay.delete(answer);
    }
  };
  const log = (message: unknown): void =>
    task.report({ kind: "notice", level: "info", message: String(message).slice(0, 2000) });
  // Queries that nobody awaits, as in `forEach(async …)`, would otherwise be cut off and the migration recorded as done.
  const toTheEnd = async (): Promise<T> => {
    const result = await code({ query, log, target, connection: access.connection });
    do await Promise.allSettled(underWay).then(() => nextTurn());
    while (underWay.size > 0);
    return result;
  };
  const untilCancelled = async (): Promise<T> => {
    while (open && !(enclosed && task.cancelled())) await sleep(CANCEL_POLL_MS);
    throw cancelled();
  };
  try {
    return await Promise.race([toTheEnd(), untilCancelled()]);
  } catch (error) {
    throw new FlotillaError({ ...placeIn(error, path), ...access.explain(error) });
  } finally {
    open = false;
  }
}

function placeIn(error: unknown, path: string): Pick<Failure, "line"> {
  const text = error instanceof Error ? `${error.message} ${error.stack}` : "";
  const line = path ? Number.parseInt(text.split(`${path}:`)[1] ?? "", 10) : Number.NaN;
  return line > 0 ? { line } : {};
}
