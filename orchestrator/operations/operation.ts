import type * as z from "zod";
import { fault } from "../../protocol/errors.ts";
import type { OptionShape } from "../config/options.ts";
import type { Report } from "../run/report.ts";
import type { Permission, Run } from "../run/run.ts";

/** All that is said of an operation. Its command, the library's checks and its MCP tool are made from this. */
export interface Operation<Options = never, Result extends Report<unknown> = Report<unknown>> {
  readonly name: string;
  readonly summary: string;
  readonly details?: string;
  readonly examples: readonly string[];
  readonly options?: OptionShape;
  /** The settings that bear on it, and that its command has flags for. They reach it as `run.config`. */
  readonly settings: OptionShape;
  /** What a caller must be allowed. `none` is for an operation that changes no target. */
  readonly permission: Permission | "none";
  /** Only `runOperation` calls this. */
  readonly perform: (run: Run, options: Options) => Result | Promise<Result>;
}

export type OptionsOf<Shape extends OptionShape> = keyof Shape extends never
  ? object
  : Readonly<z.input<z.ZodObject<Shape>>>;

/** Checks at compile time that `perform` takes the declared options. */
export function operation<Result extends Report<unknown>, Shape extends OptionShape = Record<never, never>>(
  declaration: Operation<OptionsOf<Shape>, Result> & { readonly options?: Shape },
): Operation<OptionsOf<Shape>, Result> {
  return declaration;
}

/**
 * The one check of what a run may change, made before a file is read, a target is reached or a hook runs. A dry run
 * only reads, and needs no permission. A rehearsal does: it takes real locks.
 */
export async function runOperation<Options extends object, Result extends Report<unknown>>(
  { permission, options: declared = {}, perform }: Operation<Options, Result>,
  run: Run,
  options: Options,
): Promise<Result> {
  const isDryRun = "dryRun" in declared && "dryRun" in options && options.dryRun === true;
  const isAllowed = permission === "none" || run.allowed === "all" || run.allowed.includes(permission);
  if (!isAllowed && !isDryRun)
    throw fault("not_permitted", `This caller is not allowed to ${permission}. Nothing was changed.`);
  return perform(run, options);
}
