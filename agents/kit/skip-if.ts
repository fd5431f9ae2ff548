import { FlotillaError, failureOf } from "../../protocol/errors.ts";
import { callCode } from "./code-call.ts";
import { fillPlaceholders } from "./placeholders.ts";
import type { Program } from "./program.ts";
import type { RunContext } from "./run-context.ts";

/** Whether the script's `skip-if` query or its module's `skipIf` function holds. Both run under the target's lock. */
export async function shouldSkip(context: RunContext, program: Program): Promise<boolean> {
  const { writer, modules } = context;
  const { skipIf: query, module } = program.options;
  const code = module?.entry === "up" ? (await modules(program)).skipIf : undefined;
  if (query === undefined && !code) return false;
  await writer.hold();
  const call = { ...context, path: module?.path ?? "", inTransaction: true };
  if (code && (await writer.session.probe?.((access) => callCode(code, access, call)))) return true;
  return query !== undefined && returnsRows(context, query);
}

async function returnsRows({ writer, target, dialect }: RunContext, query: string): Promise<boolean> {
  try {
    const { rows } = await writer.session.query(fillPlaceholders(query, target.placeholders, dialect.lexicon));
    return rows.length > 0;
  } catch (error) {
    const failure = failureOf(error);
    if (failure.code !== "database_error") throw error;
    throw new FlotillaError({ ...failure, code: "migration_failed", message: `skip-if: ${failure.message}` });
  }
}
