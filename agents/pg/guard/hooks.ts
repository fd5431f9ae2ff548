import type { QueryBuffer } from "../connection/query-buffer.ts";

/** Something that accompanies a migration's SQL, whether that comes from a file or from code. It throws to stop it. */
export interface Hooks {
  /** In each transaction, before the first statement that takes a snapshot. */
  begin?(buffer: QueryBuffer): Promise<void> | void;
  /** `sql` is one statement of a file, or one query of code, which may hold several. */
  before?(sql: string, buffer: QueryBuffer): Promise<void> | void;
  after?(sql: string, buffer: QueryBuffer): Promise<void> | void;
  /** In each transaction that had `begin`, when the migration's work in it is done. */
  end?(buffer: QueryBuffer): Promise<void> | void;
  /** After a failure has been rolled back. */
  recover?(buffer: QueryBuffer): Promise<void> | void;
}

/** Several hooks as one, in order. A file may have a million statements, so only what is pending is awaited. */
export class HookChain implements Required<Hooks> {
  readonly #members: readonly Hooks[];

  constructor(members: readonly (Hooks | undefined)[]) {
    this.#members = members.filter((member) => member !== undefined);
  }

  async begin(buffer: QueryBuffer): Promise<void> {
    for (const member of this.#members) if (member.begin) await member.begin(buffer);
  }

  async before(sql: string, buffer: QueryBuffer): Promise<void> {
    for (const member of this.#members) {
      const pending = member.before?.(sql, buffer);
      if (pending) await pending;
    }
  }

  async after(sql: string, buffer: QueryBuffer): Promise<void> {
    for (const member of this.#members) {
      const pending = member.after?.(sql, buffer);
      if (pending) await pending;
    }
  }

  async end(buffer: QueryBuffer): Promise<void> {
    for (const member of this.#members) if (member.end) await member.end(buffer);
  }

  async recover(buffer: QueryBuffer): Promise<void> {
    for (const member of this.#members) if (member.recover) await member.recover(buffer);
  }
}

/** Such statements may open a transaction without fixing what it sees, so nothing of ours may come before them. */
export function takesNoSnapshot(sql: string): boolean {
  return /^(SET|RESET|LOCK)\s/i.test(sql);
}

/** It is one such statement, and not a query of code that only begins with one. */
export function onlySetsOrLocks(sql: string): boolean {
  return takesNoSnapshot(sql) && !sql.includes(";\n");
}
