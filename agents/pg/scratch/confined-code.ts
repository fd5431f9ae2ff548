import { AsyncLocalStorage } from "node:async_hooks";
import childProcess from "node:child_process";
import { syncBuiltinESMExports } from "node:module";
import { Socket } from "node:net";
import { FlotillaError } from "../../../protocol/errors.ts";
import { refusal } from "./hazards.ts";

interface Confinement {
  /** The socket of the connection that the code was given. */
  readonly lent: unknown;
  /** Ends when the code does: a connection that was opened meanwhile keeps the context for as long as it lives. */
  active: boolean;
  refused?: FlotillaError;
}

const OWN_CONNECTION = "use a connection of its own";
const confinement = new AsyncLocalStorage<Confinement>();
let intercepting = false;

/**
 * Calls a migration's code, which may use no socket but the `lent` one and start no program: the server cannot tell
 * those from real work. A refusal stands even if the code catches it. This guards against mistakes, and is no sandbox.
 */
export async function confined<T>(lent: unknown, code: () => Promise<T>): Promise<T> {
  if (!intercepting) intercept();
  const current: Confinement = { lent, active: true };
  const [outcome] = await Promise.allSettled([confinement.run(current, code)]);
  current.active = false;
  if (current.refused) throw current.refused;
  if (outcome.status === "rejected") throw outcome.reason;
  return outcome.value;
}

/** Does work of Flotilla's own that confined code has asked for. */
export function unconfined<T>(work: () => T): T {
  return confinement.run({ lent: undefined, active: false }, work);
}

function intercept(): void {
  intercepting = true;
  refuseCalls(Socket.prototype, "connect", OWN_CONNECTION);
  // A module may have connected when it was loaded. Only the process's own streams have an `fd`.
  refuseCalls(Socket.prototype, "write", OWN_CONNECTION, (self, { lent }) => self !== lent && !("fd" in self));
  refuseCalls(childProcess.ChildProcess.prototype, "spawn", "start a program");
  for (const name of ["spawnSync", "execSync", "execFileSync"]) refuseCalls(childProcess, name, "start a program");
  syncBuiltinESMExports();
}

function refuseCalls(
  owner: object,
  name: string,
  action: string,
  applies: (self: object, current: Confinement) => boolean = () => true,
): void {
  const original = Reflect.get(owner, name) as (...args: unknown[]) => unknown;
  Reflect.set(owner, name, function (this: object, ...args: unknown[]): unknown {
    const current = confinement.getStore();
    if (!current?.active || !applies(this, current)) return original.apply(this, args);
    current.refused ??= new FlotillaError(refusal(action));
    throw current.refused;
  });
}
