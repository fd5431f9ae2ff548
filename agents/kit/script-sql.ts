import { type FailureDetails, failureOf, fault } from "../../protocol/errors.ts";
import { type Position, positionAt } from "../../protocol/position.ts";
import type { Lexicon } from "./dialect.ts";
import { type Sql, StatementError } from "./driver.ts";
import { fillData, fillPlaceholders } from "./placeholders.ts";
import type { Program, Unit } from "./program.ts";
import type { Statement } from "./scanner.ts";
import { statementAt, textOf } from "./statement-list.ts";

/** A script's statements as one target is sent them, and the way back from those to places in the script. */
export class ScriptSql {
  readonly #program: Program;
  readonly #lexicon: Lexicon;
  readonly #placeholders: Readonly<Record<string, string>>;
  readonly #code: Sql["code"];

  /** `code` calls the script's function, if it is a module. */
  constructor(program: Program, lexicon: Lexicon, placeholders: Readonly<Record<string, string>>, code: Sql["code"]) {
    this.#program = program;
    this.#lexicon = lexicon;
    this.#placeholders = program.options.placeholders === false ? {} : placeholders;
    this.#code = code;
  }

  *within({ from, to }: Unit): Generator<Sql> {
    for (let index = from; index < to; index += 1) yield this.at(index);
  }

  at(index: number): Sql {
    const statement = statementAt(this.#program.statements, index);
    if (!statement) throw fault("internal", `The script has no statement ${index + 1}.`);
    return this.of(statement);
  }

  of({ start, end, traits, data }: Statement): Sql {
    const { statements, options } = this.#program;
    if (options.module) return { text: "", traits, start, code: this.#code };
    const written = { text: traits.replacement ?? textOf(statements, start, end), traits, start };
    try {
      const rows = data && fillData(textOf(statements, data.start, data.end), this.#placeholders);
      return { text: fillPlaceholders(written.text, this.#placeholders, this.#lexicon), traits, start, data: rows };
    } catch (error) {
      throw new StatementError(failureOf(error), written);
    }
  }

  placeOf(error: unknown): FailureDetails {
    const script = this.#program.hash;
    if (!(error instanceof StatementError)) return { script };
    const { sql, offset } = error;
    const { line, column } = this.positionOf(sql, offset);
    return offset === undefined ? { script, line } : { script, line, column };
  }

  positionOf(sql: Sql, offset = 0): Position {
    const before = textOf(this.#program.statements, 0, sql.start) + sql.text.slice(0, offset);
    return positionAt(before, before.length);
  }
}
