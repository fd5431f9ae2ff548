import type pg from "pg";
import { admissionTo, refusalOf } from "../agents/kit/admission.ts";
import { explainLogin } from "../agents/pg/connection/refusals.ts";
import { DEADLINES } from "../protocol/deadlines.ts";
import { fault } from "../protocol/errors.ts";

/** How many of each pool's clients our migrators hold. Their waits end, so each is sure to come back. */
const held = new WeakMap<pg.Pool, number>();

/** Lends a client of the application's pool. `use` must release it. A full server is waited for, as by an agent. */
export async function withPoolClient<T>(pool: pg.Pool, use: (client: pg.PoolClient) => Promise<T>): Promise<T> {
  const { host = "localhost", port = 5432, connectionString } = pool.options ?? {};
  const admission = admissionTo(connectionString ?? `${host}:${port}`);
  const attempt = (): Promise<pg.PoolClient> =>
    checkOut(pool).catch((error) => {
      throw explainLogin(error, "the pool's server");
    });
  const client = await admission.retry(undefined, attempt, refusalOf);
  const slot = admission.occupy();
  held.set(pool, (held.get(pool) ?? 0) + 1);
  try {
    return await use(client);
  } finally {
    held.set(pool, (held.get(pool) ?? 1) - 1);
    slot.release();
  }
}

/** A pool waits for ever unless it has a timeout of its own. One whose queue gets shorter is alive. */
function checkOut(pool: pg.Pool): Promise<pg.PoolClient> {
  const coming = pool.connect();
  if (pool.options?.connectionTimeoutMillis) return coming;
  return new Promise((resolve, reject) => {
    let waiting = pool.waitingCount;
    const timer = setInterval(() => {
      const moving = pool.waitingCount < waiting || Boolean(held.get(pool));
      waiting = pool.waitingCount;
      if (moving) return;
      clearInterval(timer);
      const hint = "Release one of its clients first, or set the pool's connectionTimeoutMillis to wait longer.";
      reject(fault("unreachable", `The pool gave no client within ${DEADLINES.fullMs / 1000} s.`, { hint }));
      coming.then(
        (late) => late.release(),
        () => {},
      );
    }, DEADLINES.fullMs);
    coming.then(resolve, reject).finally(() => clearInterval(timer));
  });
}
