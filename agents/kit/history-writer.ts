import type { CommandOf } from "../../protocol/commands.ts";
import { fault } from "../../protocol/errors.ts";
import type { Entry, StepOutcome } from "../../protocol/model.ts";
import type { Session, Task, Work } from "./driver.ts";
import { checkRows, digestOf, Ledger, type StoredHistory } from "./ledger.ts";

/**
 * The only way in which a runner writes to its target. It rereads the history whenever the lock had to be taken again,
 * and reports a step only once it is committed.
 */
export class HistoryWriter {
  readonly session: Session;
  readonly ledger: Ledger;
  /** Steps that have run in the open transaction. */
  readonly staged: StepOutcome[] = [];
  readonly #task: Task;

  /** Goes by the history as it is now, whatever was planned on. */
  static async reopen(session: Session, { run }: CommandOf<"Apply">, task: Task): Promise<HistoryWriter> {
    return new HistoryWriter(session, new Ledger(await readLocked(session), run), task);
  }

  static async open(
    session: Session,
    { digest, run, foreign }: CommandOf<"Apply">,
    task: Task,
  ): Promise<HistoryWriter> {
    const stored = await readLocked(session);
    const asPlanned = digest === null ? stored.kind === "empty" : digestOf(stored) === digest;
    if (!asPlanned) throw moved();
    if (foreign && (await session.readForeign(foreign.tables, foreign.locks))?.digest !== foreign.digest) throw moved();
    return new HistoryWriter(session, new Ledger(stored, run), task);
  }

  private constructor(session: Session, ledger: Ledger, task: Task) {
    this.session = session;
    this.ledger = ledger;
    this.#task = task;
  }

  /** Call before anything that depends on the history being what the ledger says. */
  async hold(): Promise<void> {
    const stored = await this.session.lock();
    if (stored && digestOf(stored) !== this.ledger.digest) throw moved();
  }

  /** `outcome` describes the step that this work completes, if it does. */
  async write(work: Work, outcome?: () => StepOutcome): Promise<void> {
    await this.hold();
    const committed = await this.session.transact(work);
    this.ledger.note(work.change);
    if (outcome) this.staged.push(this.session.locks ? { ...outcome(), locks: this.session.locks } : outcome());
    if (committed) this.#announceCommit();
  }

  /** Records an entry at once. Steps that were waiting for a commit went with their transaction, and are not reported. */
  async block(entry: Entry): Promise<void> {
    this.staged.length = 0;
    await this.write({ statements: [], change: this.ledger.amend(entry), last: false, commit: "now" });
  }

  async commit(): Promise<void> {
    if (await this.session.commit()) this.#announceCommit();
  }

  #announceCommit(): void {
    if (this.staged.length > 0) this.#task.report({ kind: "committed", steps: this.staged.splice(0) });
  }
}

async function readLocked(session: Session): Promise<StoredHistory> {
  const stored = await session.lock();
  if (!stored) throw fault("internal", "A new session did not read the history.");
  checkRows(stored.rows);
  return stored;
}

function moved(): Error {
  return fault("history_moved", "Another runner changed the history after the steps were planned.");
}
