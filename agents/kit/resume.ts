import { createHash } from "node:crypto";
import { fault } from "../../protocol/errors.ts";
import type { Checkpoint, Entry } from "../../protocol/model.ts";
import { positionAt } from "../../protocol/position.ts";
import type { Work } from "./driver.ts";
import type { HistoryWriter } from "./history-writer.ts";
import type { Statement } from "./scanner.ts";
import type { ScriptSql } from "./script-sql.ts";
import { type StatementList, statementAt, statementsOf, textOf } from "./statement-list.ts";

const BETWEEN_WORDS = /[^\p{L}\p{N}_$]+/u;

/** A hash chain over a script's first statements, as written. Comments between them do not count. */
export class StatementDigests {
  readonly #statements: StatementList;
  /** The last answer. While `count` only grows, all answers together cost one pass. */
  #last = { count: 0, digest: "" };

  constructor(statements: StatementList) {
    this.#statements = statements;
  }

  of(count: number): string {
    let { count: at, digest } = count < this.#last.count ? { count: 0, digest: "" } : this.#last;
    for (const { start, end, data } of statementsOf(this.#statements, at, Math.min(count, this.#statements.length))) {
      const written = textOf(this.#statements, start, data?.end ?? end);
      digest = createHash("sha256").update(digest).update(written).digest("hex");
      at += 1;
    }
    this.#last = { count: at, digest };
    return digest;
  }
}

interface ResumedScript {
  readonly action: Checkpoint["direction"];
  readonly statements: StatementList;
  readonly digests: StatementDigests;
  readonly sql: ScriptSql;
}

/** Checks that an earlier attempt can be carried on, puts its settings back, and says how many statements are done. */
export async function resume(
  writer: HistoryWriter,
  { action, statements, digests, sql }: ResumedScript,
  earlier: Entry | undefined,
  commit: Work["commit"],
): Promise<number> {
  if (!earlier?.checkpoint) return 0;
  const { session } = writer;
  const { direction, done, started } = earlier.checkpoint;
  if (earlier.state === "running" || direction !== action) {
    throw fault("interrupted", "An earlier run left this migration unfinished.");
  }
  checkResumable(statements, earlier.checkpoint, digests, await session.setByPrograms?.());
  if (commit === "never" && writer.staged.length > 0) {
    throw fault("unsupported", "It carries on from an earlier run, which needs the migrations before it committed.");
  }
  await writer.commit();
  for (const setting of settingsBefore(statements, done)) await session.execute(sql.of(setting));
  const cutOff = started && statementAt(statements, done);
  return cutOff && (await session.isDone(sql.of(cutOff))) ? done + 1 : done;
}

/**
 * Throws `changed` or `interrupted` unless the script, as it is now, can carry on from an earlier attempt's checkpoint.
 * It needs no database. Where a statement is to blame, the failure has its `line` in the script.
 */
export function checkResumable(
  statements: StatementList,
  { done, digest, started }: Checkpoint,
  digests = new StatementDigests(statements),
  setByPrograms: readonly string[] = [],
): void {
  if (done > statements.length || digests.of(done) !== digest) {
    throw fault("changed", `The first ${done} statements have run here, and have since been edited.`);
  }
  if (started && digests.of(done + 1) !== started.digest) {
    throw fault("interrupted", `Statement ${done + 1} was cut off here, and has since been edited.`);
  }
  checkNothingLost(statements, done, setByPrograms);
}

/** The settings among the first `done` statements that are still in force after them, in order. */
function settingsBefore(statements: StatementList, done: number): Statement[] {
  const settings = [...statementsOf(statements, 0, done)].filter(({ traits }) => traits.setting || traits.slot);
  const last = new Map(settings.map((statement) => [statement.traits.slot, statement]));
  return settings.filter((each) => each.traits.setting && (!each.traits.slot || last.get(each.traits.slot) === each));
}

/** What the first statements left in their connection went with it, so the rest must not name it. */
function checkNothingLost(statements: StatementList, done: number, setByPrograms: readonly string[]): void {
  const next = statementAt(statements, done);
  const rest = next ? textOf(statements, next.start).toLowerCase() : "";
  const refuse = ({ start }: Statement, lost: string, hint?: string): Error => {
    const before = textOf(statements, 0, start);
    const { line } = positionAt(before, before.length);
    return fault("interrupted", `It cannot resume, because ${lost} went with the earlier connection.`, { line, hint });
  };

  const words = new Set(rest.split(BETWEEN_WORDS));
  for (const statement of statementsOf(statements, 0, done)) {
    const { temporary } = statement.traits;
    if (temporary?.split(BETWEEN_WORDS).every((word) => words.has(word))) {
      throw refuse(statement, `the temporary ${temporary}`);
    }
  }
  const bare = unquoted(rest);
  for (const statement of statementsOf(statements, 0, done)) {
    const { remembers = [], setting } = statement.traits;
    const value = [...remembers, ...(setting ? [] : setByPrograms)].find((name) => bare.includes(unquoted(name)));
    if (!value) continue;
    throw refuse(
      statement,
      `the value of ${value}`,
      "Edit the statements that have not run, so that they do without it.",
    );
  }
}

function unquoted(text: string): string {
  return text.replace(/[`'"]/g, "");
}
