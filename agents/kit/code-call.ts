import { setImmediate as nextTurn } from "node:timers/promises";
import type { MigrationContext } from "../../protocol/code.ts";
import { cancelled, FlotillaError, fault } from "../../protocol/errors.ts";
import { placeIn } from "./code.ts";
import type { Dialect } from "./dialect.ts";
import { type Access, LateQuery, type Task } from "./driver.ts";
import { scan } from "./scanner.ts";

export interface CodeCall {
  readonly task: Task;
  readonly dialect: Dialect;
  readonly target: MigrationContext["target"];
  readonly path: string;
  /** The code runs in a transaction that is not its own to end. */
  readonly inTransaction: boolean;
}

const CANCEL_POLL_MS = 50;

/** Calls one of a module's functions. Once that has ended, or been given up, its `query` reaches the database no more. */
export async function callCode<T>(
  code: (context: MigrationContext) => T | Promise<T>,
  access: Access,
  { task, dialect, target, path, inTransaction }: CodeCall,
): Promise<T> {
  const { signal, stop } = watchForCancel(task);
  const underWay = new Set<Promise<unknown>>();
  let open = true;
  let signalTaken = false;
  let lastTurn = performance.now();

  /** A driver that answers at once would let a loop of queries starve the timers and handlers that ask it to stop. */
  const shareThread = async (rows: unknown[]): Promise<unknown[]> => {
    if (performance.now() - lastTurn < CANCEL_POLL_MS) return rows;
    await nextTurn();
    lastTurn = performance.now();
    return rows;
  };
  const query = async (sql: string, params: readonly unknown[] = []): Promise<never[]> => {
    if (!open) throw new LateQuery(task);
    if (signal.aborted && inTransaction) throw cancelled();
    if (inTransaction) refuseTransactionControl(sql, dialect);
    // The driver's own error has no frame of the caller.
    const here = new Error();
    const answer = access.query(sql, params).then(shareThread);
    underWay.add(answer);
    try {
      return (await answer) as never[];
    } catch (error) {
      throw new FlotillaError({ ...access.explain(error), ...placeIn(here, path) });
    } finally {
      underWay.delete(answer);
    }
  };
  const context: MigrationContext = {
    query,
    target,
    connection: access.connection,
    log: (message) => task.report({ kind: "notice", level: "info", message: String(message).slice(0, 2000) }),
    get signal() {
      signalTaken = true;
      return signal;
    },
  };

  const toTheEnd = async (): Promise<T> => {
    const result = await code(context);
    // Queries that nobody awaits, as in `forEach(async …)`, would otherwise be cut off and the migration recorded as done.
    do await Promise.allSettled(underWay).then(() => nextTurn());
    while (underWay.size > 0);
    // `while (!signal.aborted)` returns just as it does when the work is done.
    if (signalTaken) signal.throwIfAborted();
    return result;
  };
  // Only a transaction can be taken from under code that does not stop.
  const givenUp = new Promise<never>((_, reject) => {
    if (inTransaction) signal.addEventListener("abort", () => reject(signal.reason));
  });
  try {
    if (inTransaction) signal.throwIfAborted();
    return await Promise.race([toTheEnd(), givenUp]);
  } catch (error) {
    const stopped = signal.aborted && error instanceof Error && error.name === "AbortError";
    throw new FlotillaError({ ...placeIn(error, path), ...access.explain(stopped ? cancelled() : error) });
  } finally {
    open = false;
    givenUp.catch(() => {});
    stop();
  }
}

/**
 * A query that is refused for being late throws in a timer, where nobody catches it. For a process or thread of
 * Flotilla's own: that must not end it, since other targets are being worked on.
 */
export function surviveLateQueries(): void {
  process.on("uncaughtException", function onUncaught(error) {
    if (error instanceof LateQuery) return;
    process.off("uncaughtException", onUncaught);
    process.nextTick(() => {
      throw error;
    });
  });
}

/**
 * A signal that fires when the task is cancelled. A worker thread learns of that only by looking, and its code may
 * never give a timer the chance, so asking the signal looks too.
 */
function watchForCancel(task: Task): { signal: AbortSignal; stop(): void } {
  const controller = new AbortController();
  let watching = true;
  let fired = false;
  const look = (): boolean => {
    if (watching && !fired && task.cancelled()) {
      fired = true;
      controller.abort(cancelled());
    }
    return fired;
  };
  const signal = Object.defineProperties(controller.signal, {
    aborted: { get: look },
    throwIfAborted: {
      value(): void {
        if (look()) throw controller.signal.reason;
      },
    },
  });
  const timer = setInterval(look, CANCEL_POLL_MS);
  const stopListening = task.onCancel(look);
  return {
    signal,
    stop() {
      watching = false;
      clearInterval(timer);
      stopListening();
    },
  };
}

function refuseTransactionControl(sql: string, dialect: Dialect): void {
  for (const { traits } of scan(sql, dialect)) {
    if (traits.control === "begin" || traits.control === "commit" || traits.refusal) throw controlRefused();
  }
}

export function controlRefused(): FlotillaError {
  return fault("migration_failed", "A query cannot end the migration's transaction, or begin another.", {
    hint: "Use a savepoint, or write the line `// flotilla: transaction off`.",
  });
}
