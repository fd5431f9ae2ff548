import type { CommandOf } from "../../../protocol/commands.ts";
import { failureOf } from "../../../protocol/errors.ts";
import type { Failure } from "../../../protocol/model.ts";
import { positionAt } from "../../../protocol/position.ts";
import type { Task } from "../../kit/driver.ts";
import { fillPlaceholders } from "../../kit/placeholders.ts";
import type { Program } from "../../kit/program.ts";
import { statementsOf, textOf } from "../../kit/statement-list.ts";
import { type Address, addressOfTarget } from "../connection/address.ts";
import { Connection } from "../connection/connection.ts";
import { lexicon } from "../dialect.ts";
import { HistoryTable } from "../history/history-table.ts";
import type { Reach } from "../sql/reaches.ts";
import { leavesTarget, reachesOf } from "./target-boundary.ts";

type Precheck = CommandOf<"Precheck">;

/** A statement that names a database, or that may once its placeholders are filled. */
interface Suspect {
  readonly migration: string;
  readonly program: Program;
  readonly start: number;
  /** The text, if it has placeholders. */
  readonly template?: string;
  readonly reaches: readonly Reach[];
}

/** Finds the first statement of each script that would leave a target. It connects only if a script names another database. */
export async function precheck(job: Precheck, programs: ReadonlyMap<string, Program>, task: Task): Promise<Failure[]> {
  const suspects = job.steps.flatMap((step) => {
    const program = "script" in step ? programs.get(step.script) : undefined;
    return program ? suspectsIn(program, step.migration.id) : [];
  });
  if (suspects.length === 0) return [];
  // A scratch database has rules of its own, which depend on what its login may do.
  const targets = job.targets
    .filter(({ target }) => !target.scratch)
    .map(({ target, placeholders }) => ({ address: addressOfTarget(target, task.settings), placeholders }));
  const addresses = targets.map(({ address }) => address);
  const neighbours = new Neighbours(addresses, task);
  const refused = new Map<string, Failure>();
  for (const suspect of suspects) {
    const { migration, program, start } = suspect;
    for (const { address, placeholders } of targets) {
      for (const reference of reachesFor(suspect, placeholders)) {
        if (refused.has(migration) || !(await neighbours.isOffLimits(reference, address))) continue;
        const before = textOf(program.statements, 0, start);
        const { line } = positionAt(before, before.length);
        const failure = failureOf(leavesTarget(reference, address.database));
        refused.set(migration, { ...failure, code: "invalid_migration", migration, script: program.hash, line });
      }
    }
  }
  return [...refused.values()];
}

function suspectsIn(program: Program, migration: string): Suspect[] {
  const { statements, options } = program;
  if (options.shared || options.module) return [];
  const suspects: Suspect[] = [];
  for (const { start, end } of statementsOf(statements)) {
    const text = textOf(statements, start, end);
    const template = options.placeholders !== false && text.includes("${") ? text : undefined;
    const reaches = template ? [] : reachesOf(text);
    if (template || reaches.length > 0) suspects.push({ migration, program, start, template, reaches });
  }
  return suspects;
}

function reachesFor({ template, reaches }: Suspect, placeholders: Record<string, string>): readonly Reach[] {
  try {
    return template ? reachesOf(fillPlaceholders(template, placeholders, lexicon)) : reaches;
  } catch {
    // A value that cannot be filled in fails its own target, when its turn comes.
    return [];
  }
}

/** What is known of the databases around the targets. A server that cannot be asked now is asked by the run itself. */
class Neighbours {
  readonly #task: Task;
  readonly #targets: ReadonlySet<string>;
  readonly #answers = new Map<string, { foldsCase: boolean; tracked: boolean } | undefined>();

  constructor(targets: readonly Address[], task: Task) {
    this.#task = task;
    this.#targets = new Set(targets.map((address) => keyOf(address, address.database)));
  }

  async isOffLimits({ database, role }: Reach, address: Address): Promise<boolean> {
    if (database === address.database) return role === "drop";
    const differsInCase = database.toLowerCase() === address.database.toLowerCase();
    if (differsInCase && (await this.#ask(address, database))?.foldsCase !== false) return false;
    if (role === "use" || this.#targets.has(keyOf(address, database))) return true;
    return (await this.#ask(address, database))?.tracked === true;
  }

  async #ask(address: Address, database: string): Promise<{ foldsCase: boolean; tracked: boolean } | undefined> {
    const key = keyOf(address, database);
    if (!this.#answers.has(key)) {
      const answer = Connection.use({ ...address, database: "" }, this.#task, async (connection) => {
        const table = await HistoryTable.of(connection, this.#task.settings.table);
        return { foldsCase: table.foldsCase, tracked: await table.existsIn(connection, database) };
      });
      this.#answers.set(key, await answer.catch(() => undefined));
    }
    return this.#answers.get(key);
  }
}

function keyOf({ host, port }: Address, database: string): string {
  return JSON.stringify([host, port, database]);
}
