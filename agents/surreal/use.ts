import type { CommandOf } from "../../protocol/commands.ts";
import { failureOf, fault } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import type { Sql } from "../kit/driver.ts";
import { statementsOf } from "../kit/listing.ts";
import type { Program } from "../kit/program.ts";
import { ScriptSql } from "../kit/script-sql.ts";
import { type Token, tokensOf } from "../kit/tokens.ts";
import { type Address, addressOf } from "./address.ts";
import { lexicon } from "./lexicon.ts";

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

/** Finds the first USE of each script that would leave a target. */
export function precheck({ steps, targets }: CommandOf<"Precheck">, programs: ReadonlyMap<string, Program>): Failure[] {
  return steps.flatMap((step) => {
    const program = "script" in step ? programs.get(step.script) : undefined;
    if (!program?.statements.traits.some(({ tag }) => tag === "use")) return [];
    const uses = [...statementsOf(program.statements)].filter(({ traits }) => traits.tag === "use");
    for (const { target, placeholders } of targets) {
      const script = new ScriptSql(program, lexicon, placeholders, undefined);
      for (const use of uses) {
        try {
          checkUse(script.of(use), addressOf(target));
        } catch (error) {
          const { line } = script.positionOf({ text: "", traits: {}, start: use.start });
          return [
            {
              ...failureOf(error),
              code: "invalid_migration",
              migration: step.migration.id,
              script: program.hash,
              line,
            },
          ];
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
