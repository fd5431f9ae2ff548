import type { CommandOf, ResultOf } from "../../protocol/commands.ts";
import { failureOf } from "../../protocol/errors.ts";
import type { Dialect } from "./dialect.ts";
import { compile, type Program } from "./program.ts";

/** The scripts that an agent has been sent, scanned once and kept for its life. */
export class Shelf {
  readonly programs = new Map<string, Program>();
  readonly #parts = new Map<string, string[]>();
  readonly #dialect: Dialect;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  load(scripts: CommandOf<"Load">["scripts"]): ResultOf<"Load"> {
    const result: ResultOf<"Load"> = { scripts: [], refused: [] };
    for (const { hash, text, options, more } of scripts) {
      const parts = [...(this.#parts.get(hash) ?? []), text];
      this.#parts.set(hash, parts);
      if (more) continue;
      this.#parts.delete(hash);
      try {
        const program = compile({ hash, text: parts.join(""), options }, this.#dialect);
        this.programs.set(hash, program);
        result.scripts.push({ hash, statements: program.statements.length, atomic: program.atomic });
      } catch (error) {
        result.refused.push({ ...failureOf(error), script: hash });
      }
    }
    return result;
  }
}
