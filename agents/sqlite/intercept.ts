import type Database from "better-sqlite3";
import type { Connection } from "./connection.ts";
import { override } from "./override.ts";
import { statementsIn } from "./query.ts";

/** It may throw in place of calling `run`. */
export type Interceptor = (statement: Database.Statement, run: () => unknown) => unknown;

/** The statements of all connections share a prototype, which is the driver's own again when none is intercepted. */
interface Patch {
  readonly interceptors: Map<Connection, Interceptor>;
  readonly restores: readonly (() => void)[];
}

const RUNNING_METHODS = ["run", "get", "all", "iterate"];
const patches = new Map<object, Patch>();

/**
 * Passes every statement that runs on a connection through a function, until the returned function is called. The driver
 * offers neither SQLite's authorizer nor its commit hook, so this sits on the driver's native objects, below everything
 * that a caller may hold from before: the connection itself, prepared statements and transaction functions.
 */
export function intercept(db: Connection, interceptor: Interceptor): () => void {
  const prototype: Database.Statement = Object.getPrototypeOf(db.prepare("SELECT 1"));
  const patch = patches.get(prototype) ?? patchStatements(prototype);
  patches.set(prototype, patch);
  patch.interceptors.set(db, interceptor);
  const restoreExec = override(
    nativeOf(db),
    "exec",
    (exec) =>
      function (sql) {
        if (typeof sql !== "string") return exec.call(this, sql);
        // Preparing fails for a text with two statements, so none can hide behind another.
        for (const text of statementsIn(sql)) interceptor(db.prepare(text), () => exec.call(this, text));
        return undefined;
      },
  );
  return () => {
    restoreExec();
    patch.interceptors.delete(db);
    if (patch.interceptors.size > 0) return;
    for (const restore of patch.restores) restore();
    patches.delete(prototype);
  };
}

function patchStatements(prototype: Database.Statement): Patch {
  const interceptors = new Map<Connection, Interceptor>();
  const restores = RUNNING_METHODS.map((name) =>
    override(
      prototype,
      name,
      (method) =>
        function (...args) {
          const interceptor = interceptors.get(this.database);
          return interceptor ? interceptor(this, () => method.apply(this, args)) : method.apply(this, args);
        },
    ),
  );
  return { interceptors, restores };
}

/** The driver keeps its native object under a symbol. */
function nativeOf(db: Connection): object {
  const held: unknown[] = Object.getOwnPropertySymbols(db).map((symbol) => Reflect.get(db, symbol));
  return held.find((value): value is object => value instanceof Object && "exec" in value) ?? db;
}
