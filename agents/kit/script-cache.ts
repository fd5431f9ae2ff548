import type { CommandOf, ResultOf } from "../../protocol/commands.ts";
import { failureOf, fault } from "../../protocol/errors.ts";
import { MAX_MIGRATION_BYTES } from "../../protocol/limits.ts";
import type { Failure } from "../../protocol/model.ts";
import { checkModule, importModule, type ModuleLoader } from "./code.ts";
import type { Dialect } from "./dialect.ts";
import { compile, type Program } from "./program.ts";
import { checkResumable } from "./resume.ts";

/** A file in a one-byte encoding can be three times as large in UTF-8. */
const MAX_SCRIPT_BYTES = 3 * MAX_MIGRATION_BYTES;

type Resume = NonNullable<CommandOf<"Load">["resumes"]>[number];

/** The scripts that an agent has been sent, scanned once and kept for its life. */
export class ScriptCache {
  readonly programs = new Map<string, Program>();
  readonly #parts = new Map<string, ArrayBuffer>();
  readonly #dialect: Dialect;
  readonly #modules: ModuleLoader;

  constructor(dialect: Dialect, modules = importModule) {
    this.#dialect = dialect;
    this.#modules = modules;
  }

  /** SQL is in the cache as soon as this returns. Only a module must be waited for. */
  async load(scripts: CommandOf<"Load">["scripts"], resumes?: readonly Resume[]): Promise<ResultOf<"Load">> {
    const result: ResultOf<"Load"> = { scripts: [], refused: [] };
    for (const { hash, text, options, more } of scripts) {
      try {
        if (more || this.#parts.has(hash)) this.#append(hash, text);
        if (more) continue;
        const program = compile({ hash, text: this.#take(hash) ?? text, options }, this.#dialect);
        if (options.module) await checkModule(program, this.#modules);
        this.programs.set(hash, program);
        result.scripts.push({ hash, statements: program.statements.length, atomic: program.atomic });
      } catch (error) {
        result.refused.push({ ...failureOf(error), script: hash });
      }
    }
    return { ...result, obstacles: resumes && this.#obstacles(resumes) };
  }

  /** For each script that stopped part-way on some target: why it cannot go on from there, or null if it can. */
  #obstacles(resumes: readonly Resume[]): (Failure | null)[] {
    return resumes.map(({ script, checkpoint }) => {
      const program = this.programs.get(script);
      try {
        if (program) checkResumable(program.statements, checkpoint);
        return null;
      } catch (error) {
        return { ...failureOf(error), script };
      }
    });
  }

  #append(hash: string, text: string): void {
    const buffer = this.#parts.get(hash) ?? new ArrayBuffer(0, { maxByteLength: MAX_SCRIPT_BYTES });
    const end = buffer.byteLength;
    if (end + Buffer.byteLength(text) > MAX_SCRIPT_BYTES) throw fault("limit_exceeded", "The script is too large.");
    buffer.resize(end + Buffer.byteLength(text));
    Buffer.from(buffer, end, buffer.byteLength - end).write(text);
    this.#parts.set(hash, buffer);
  }

  #take(hash: string): string | undefined {
    const buffer = this.#parts.get(hash);
    const text = buffer && Buffer.from(buffer, 0, buffer.byteLength).toString();
    // Shrinking frees the memory now, which the garbage collector would not.
    buffer?.resize(0);
    this.#parts.delete(hash);
    return text;
  }
}
