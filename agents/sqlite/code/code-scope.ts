import { AsyncLocalStorage } from "node:async_hooks";
import { fault } from "../../../protocol/errors.ts";
import { type Access, LateQuery, type Task } from "../../kit/driver.ts";
import { override } from "../../kit/override.ts";
import type { Connection } from "../connection/connection.ts";
import { interceptPrepared, nativeOf } from "../connection/intercept.ts";
import { accessTo } from "../connection/query.ts";

/** One call of a code migration's function. */
interface Call {
  readonly scope: CodeScope;
  ended: boolean;
  /** While one is open, the driver runs nothing that writes, not even a rollback. */
  readonly iterators: Set<Iterator<unknown>>;
}

const METHODS = ["exec", "prepare", "backup", "serialize", "function", "aggregate", "table", "loadExtension", "close"];

/** The call that has set off what is running now, through timers and promises too. */
const calls = new AsyncLocalStorage<Call>();
let scopes = 0;

/**
 * Lends code the connection itself, which may be the application's. Until `end`, whatever a call has left running gets
 * `LateQuery` from the connection and its statements. Everyone else is served as usual.
 */
export class CodeScope {
  readonly #db: Connection;
  readonly #task: Task;
  readonly #restores: (() => void)[];

  constructor(db: Connection, task: Task) {
    this.#db = db;
    this.#task = task;
    const stop = interceptPrepared(db, (_, run, method) => {
      const call = this.#admit();
      const result = run();
      if (call && method === "iterate") track(result as Iterator<unknown>, call.iterators);
      return result;
    });
    const native = nativeOf(db);
    const guard = (name: string): (() => void) =>
      override(native, name, (method) => (...args) => {
        if (this.#admit() && name === "close")
          throw fault("migration_failed", "The connection is not the migration's to close.");
        return method.apply(native, args);
      });
    this.#restores = [stop, ...METHODS.map(guard)];
    scopes += 1;
  }

  async lend<T>(code: (access: Access) => Promise<T>): Promise<T> {
    const call: Call = { scope: this, ended: false, iterators: new Set() };
    try {
      return await calls.run(call, code, accessTo(this.#db));
    } finally {
      call.ended = true;
      for (const iterator of call.iterators) iterator.return?.();
    }
  }

  end(): void {
    for (const restore of this.#restores) restore();
    scopes -= 1;
    // While it is enabled, every promise of the process costs more.
    if (scopes === 0) calls.disable();
  }

  /** The call that is using the connection, if one is. */
  #admit(): Call | undefined {
    const call = calls.getStore();
    if (call?.scope !== this) return undefined;
    if (call.ended) throw new LateQuery(this.#task);
    return call;
  }
}

/** An iterator that has ended is forgotten, so that a loop over millions of them keeps none. */
function track(iterator: Iterator<unknown>, open: Set<Iterator<unknown>>): void {
  for (const earlier of open) if (!Reflect.get(earlier, "statement").busy) open.delete(earlier);
  open.add(iterator);
}
