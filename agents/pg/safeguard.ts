import type { Rows } from "../../protocol/model.ts";
import type { Part } from "./connection.ts";

/** Runs the parts in one round trip, and gives a result for each. */
export type Run = (parts: readonly Part[]) => Promise<Rows[]>;

/** Statements that wait to be sent until an answer is needed, so that most migrations take one round trip. */
export class Outbox {
  readonly #run: Run;
  #parts: Part[] = [];
  /** The characters of migrations' statements that are waiting. */
  length = 0;

  constructor(run: Run) {
    this.#run = run;
  }

  push(...parts: readonly Part[]): void {
    for (const part of parts) {
      this.#parts.push(part);
      if (typeof part === "object") this.length += part.text.length;
    }
  }

  /** Sends what is waiting and then `parts`, and gives the results of `parts`. */
  async send(parts: readonly Part[] = [], run = this.#run): Promise<Rows[]> {
    const waiting = this.#parts;
    this.#parts = [];
    this.length = 0;
    if (waiting.length + parts.length === 0) return [];
    return (await run([...waiting, ...parts])).slice(waiting.length);
  }

  async rows(query: string): Promise<Rows["rows"]> {
    return (await this.send([query]))[0]?.rows ?? [];
  }
}

/** Something that accompanies a migration's SQL, whether that comes from a file or from code. It throws to stop it. */
export interface Safeguard {
  /** In each transaction, before the first statement that takes a snapshot. */
  begin?(outbox: Outbox): Promise<void> | void;
  /** `sql` is one statement of a file, or one query of code, which may hold several. */
  before?(sql: string, outbox: Outbox): Promise<void> | void;
  after?(sql: string, outbox: Outbox): Promise<void> | void;
  /** In each transaction that had `begin`, when the migration's work in it is done. */
  end?(outbox: Outbox): Promise<void> | void;
  /** After a failure has been rolled back. */
  recover?(outbox: Outbox): Promise<void> | void;
}

/** Several safeguards as one. Each step visits them in order. */
export class Safeguards implements Required<Safeguard> {
  readonly #members: readonly Safeguard[];

  constructor(members: readonly (Safeguard | undefined)[]) {
    this.#members = members.filter((member) => member !== undefined);
  }

  async begin(outbox: Outbox): Promise<void> {
    for (const member of this.#members) if (member.begin) await member.begin(outbox);
  }

  async before(sql: string, outbox: Outbox): Promise<void> {
    for (const member of this.#members) if (member.before) await member.before(sql, outbox);
  }

  async after(sql: string, outbox: Outbox): Promise<void> {
    for (const member of this.#members) if (member.after) await member.after(sql, outbox);
  }

  async end(outbox: Outbox): Promise<void> {
    for (const member of this.#members) if (member.end) await member.end(outbox);
  }

  async recover(outbox: Outbox): Promise<void> {
    for (const member of this.#members) if (member.recover) await member.recover(outbox);
  }
}

/** Such statements may open a transaction without fixing what it sees, so nothing of ours may come before them. */
export function takesNoSnapshot(sql: string): boolean {
  return /^(SET|RESET|LOCK)\s/i.test(sql);
}
