import type { CommandOf } from "../../protocol/commands.ts";
import { failureOf, fault } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import type { Sql } from "../kit/driver.ts";
import type { Program } from "../kit/program.ts";
import { isShared } from "../kit/program.ts";
import { ScriptSql } from "../kit/script-sql.ts";
import { statementsOf, textOf } from "../kit/statement-list.ts";
import { type Token, tokensOf } from "../kit/tokens.ts";
import { type Address, addressOf } from "./address.ts";
import { lexicon, outline } from "./lexicon.ts";

const LEVELS: Readonly<Record<string, "namespace" | "database">> = {
  NS: "namespace",
  NAMESPACE: "namespace",
  DB: "database",
  DATABASE: "database",
};

/** Throws unless a USE spells out the target's own namespace or database. A variable or an expression could be any. */
export function checkUse({ text }: Sql, address: Pick<Address, "namespace" | "database">): void {
  const tokens = tokensOf(text, lexicon).slice(1);
  const staysAt = (keyword: Token, at: number): boolean => {
    const level = LEVELS[keyword.value.toUpperCase()];
    return at % 2 === 1 || (level !== undefined && nameOf(tokens[at + 1]) === address[level]);
  };
  if (tokens.length > 0 && tokens.every(staysAt)) return;
  const message = `A migration cannot leave its database, ${address.database} in the namespace ${address.namespace}.`;
  throw fault("outside_schema", message, { hint: "Remove the USE: the target's URL names both." });
}

function removes(sql: string): boolean {
  return /remove/i.test(sql) && /(?<![.:$] )\bREMOVE (NS|NAMESPACE|DB|DATABASE) /.test(outline(sql));
}

/** Throws if a statement, or a block or a function's body in it, removes a database or a namespace. */
export function checkRemoval({ text }: Sql): void {
  if (!removes(text)) return;
  const message = "Removing a database or a namespace would take another target, or this one's history.";
  throw fault("outside_schema", message, {
    hint: "If it is meant to run again for every target, write `-- flotilla: shared on`, or for a file that has been applied, list its id in `shared` under [migrations].",
  });
}

/** Finds the first statement of each script that would leave a target. */
export function precheck(job: CommandOf<"Precheck">, programs: ReadonlyMap<string, Program>): Failure[] {
  return job.steps.flatMap((step) => {
    const program = "script" in step ? programs.get(step.script) : undefined;
    if (!program) return [];
    const { statements, hash } = program;
    const shared = isShared(program, step.migration.id, job.settings);
    const suspects = [...statementsOf(statements)].filter(
      ({ traits, start, end }) => traits.tag === "use" || (!shared && removes(textOf(statements, start, end))),
    );
    for (const { target, placeholders } of suspects.length > 0 ? job.targets : []) {
      const script = new ScriptSql(program, lexicon, placeholders, undefined);
      for (const suspect of suspects) {
        try {
          if (suspect.traits.tag === "use") checkUse(script.of(suspect), addressOf(target));
          else checkRemoval(script.of(suspect));
        } catch (error) {
          const { line } = script.positionOf({ text: "", traits: {}, start: suspect.start });
          return [{ ...failureOf(error), code: "invalid_migration", migration: step.migration.id, script: hash, line }];
        }
      }
    }
    return [];
  });
}

function nameOf(token: Token | undefined): string | undefined {
  if (token?.kind !== "name" && token?.kind !== "string") return token?.value;
  return token.value.slice(1, -1).replace(/\\([\\`'"])/g, "$1");
}
