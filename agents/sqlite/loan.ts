import { AsyncLocalStorage } from "node:async_hooks";
import { fault } from "../../protocol/errors.ts";
import { type Access, LateQuery, type Task } from "../kit/driver.ts";
import type { Connection } from "./connection.ts";
import { accessTo } from "./query.ts";

/** One call of a code migration's function. */
interface Loan {
  /** True in whatever that call has set off, timers too. */
  readonly within: AsyncLocalStorage<true>;
  /** While one is open, the driver runs nothing that writes, not even a rollback. */
  readonly iterators: Set<Iterator<unknown>>;
}

const loans = new WeakMap<Connection, Loan>();

/**
 * Lends code the connection for one call. What it gets, and every statement that it prepares, throws `LateQuery`
 * afterwards, unless the call of a later migration on this connection is what uses it.
 */
export async function lend<T>(db: Connection, task: Task, code: (access: Access) => Promise<T>): Promise<T> {
  const loan: Loan = { within: new AsyncLocalStorage(), iterators: new Set() };

  const currentLoan = (): Loan => {
    const current = loans.get(db);
    if (current && (current === loan || current.within.getStore())) return current;
    throw new LateQuery(task);
  };
  // The proxy's own target is blank, since a proxy must show its target's frozen properties as they are.
  const proxyOf = <Real extends object>(real: Real): Real => {
    const proxy: Real = new Proxy(Object.create(Object.getPrototypeOf(real)), {
      has: (_, key) => key in real,
      set: (_, key, value) => Reflect.set(real, key, value),
      get(_, key) {
        const value: unknown = Reflect.get(real, key);
        if (value === db) return connection;
        if (typeof value !== "function" || key === "constructor") return value;
        return (...args: unknown[]) => {
          const { iterators } = currentLoan();
          if (key === "close") throw fault("migration_failed", "The connection is not the migration's to close.");
          const result = value.apply(real, args);
          if (key === "iterate") track(result, iterators);
          if (key === "prepare") return proxyOf(result);
          return result === real ? proxy : result;
        };
      },
    });
    return proxy;
  };
  const connection = proxyOf(db);

  loans.set(db, loan);
  try {
    return await loan.within.run(true, code, { ...accessTo(db), connection });
  } finally {
    loans.delete(db);
    loan.within.disable();
    for (const iterator of loan.iterators) iterator.return?.();
  }
}

/** An iterator that has ended is forgotten, so that a loop over millions of them keeps none. */
function track(iterator: Iterator<unknown>, open: Set<Iterator<unknown>>): void {
  for (const earlier of open) if (!Reflect.get(earlier, "statement").busy) open.delete(earlier);
  open.add(iterator);
}
