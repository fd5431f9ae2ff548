import type Database from "better-sqlite3";
import { override } from "../../kit/override.ts";
import type { Connection } from "./connection.ts";
import { statementsIn } from "./query.ts";

/** It may throw, or give a result of its own, in place of calling `run`. `method` is how the statement was called. */
type Interceptor = (statement: Database.Statement, run: () => unknown, method: string) => unknown;

/** The statements of all connections share a prototype, which is the driver's own again when none is intercepted. */
interface Patch {
  users: number;
  readonly restores: readonly (() => void)[];
}

const RUNNING_METHODS = ["run", "get", "all", "iterate"];
const patches = new Map<object, Patch>();
const interceptors = new WeakMap<Connection, readonly Interceptor[]>();

/**
 * Passes every statement that runs on a connection through a function, until the returned function is called. The driver
 * offers neither SQLite's authorizer nor its commit hook, so this sits on the driver's native objects, below everything
 * that a caller may hold from before: the connection itself, prepared statements and transaction functions.
 */
export function intercept(db: Connection, interceptor: Interceptor): () => void {
  const stop = interceptPrepared(db, interceptor);
  const restoreExec = override(
    nativeOf(db),
    "exec",
    (exec) =>
      function (sql) {
        if (typeof sql !== "string") return exec.call(this, sql);
        // Preparing fails for a text with two statements, so none can hide behind another.
        for (const text of statementsIn(sql)) interceptor(db.prepare(text), () => exec.call(this, text), "run");
        return undefined;
      },
  );
  return () => {
    restoreExec();
    stop();
  };
}

/** The same without `exec`. Of several interceptors, the first sees a statement first. */
export function interceptPrepared(db: Connection, interceptor: Interceptor): () => void {
  const prototype: Database.Statement = Object.getPrototypeOf(db.prepare("SELECT 1"));
  const patch = patches.get(prototype) ?? { users: 0, restores: patchStatements(prototype) };
  patches.set(prototype, patch);
  patch.users += 1;
  interceptors.set(db, [...(interceptors.get(db) ?? []), interceptor]);
  return () => {
    interceptors.set(db, interceptors.get(db)?.filter((each) => each !== interceptor) ?? []);
    patch.users -= 1;
    if (patch.users > 0) return;
    for (const restore of patch.restores) restore();
    patches.delete(prototype);
  };
}

function patchStatements(prototype: Database.Statement): (() => void)[] {
  return RUNNING_METHODS.map((name) =>
    override(
      prototype,
      name,
      (method) =>
        function (...args) {
          const chain = interceptors.get(this.database) ?? [];
          const from = (index: number): unknown => {
            const interceptor = chain[index];
            return interceptor ? interceptor(this, () => from(index + 1), name) : method.apply(this, args);
          };
          return from(0);
        },
    ),
  );
}

/** The driver keeps its native object under a symbol. */
export function nativeOf(db: Connection): object {
  const held: unknown[] = Object.getOwnPropertySymbols(db).map((symbol) => Reflect.get(db, symbol));
  return held.find((value): value is object => value instanceof Object && "exec" in value) ?? db;
}
