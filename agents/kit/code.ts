import type { CodeModule } from "../../protocol/code.ts";
import { getOrInsert } from "../../protocol/collections.ts";
import { fault, messageOf } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import type { Program } from "./program.ts";
import { textOf } from "./statement-list.ts";

export type ModuleLoader = (program: Program) => Promise<CodeModule>;

const modules = new Map<string, Promise<CodeModule>>();

/** Runs the text that was hashed, as if it lay at its path, so that its own imports resolve. TypeScript needs no build. */
export const importModule = (
  program: Program,
  guard = <T>(evaluate: () => T): T => evaluate(),
): Promise<CodeModule> => {
  const filename = program.options.module?.path ?? "";
  const text = textOf(program.statements);
  const load = async (): Promise<CodeModule> => {
    const { createJiti } = await import("jiti");
    const jiti = createJiti(filename, { fsCache: false });
    return (await guard(() => jiti.evalModule(text, { filename, async: true, forceTranspile: true }))) as CodeModule;
  };
  return getOrInsert(modules, `${filename} ${text}`, load);
};

/** Throws `invalid_migration` for a module that does not load, or lacks what its script needs. */
export async function checkModule(program: Program, load: ModuleLoader): Promise<void> {
  const { path = "", entry = "up" } = program.options.module ?? {};
  const module = await load(program).catch((error) => {
    const [summary] = messageOf(error).split("\n");
    throw fault("invalid_migration", `The module cannot be loaded: ${summary}`, placeIn(error, path));
  });
  if (typeof module[entry] !== "function") {
    const hint = entry === "up" ? "If it is no migration, list it in `ignore` under [migrations]." : undefined;
    throw fault("invalid_migration", `The module exports no function ${entry}.`, { hint });
  }
  if (module.skipIf !== undefined && typeof module.skipIf !== "function")
    throw fault("invalid_migration", "skipIf must be a function.");
  if ("transaction" in module) {
    throw fault("invalid_migration", "An export named transaction has no effect.", {
      hint: "Write the line `// flotilla: transaction off`.",
    });
  }
}

/** The line of the module at `path` that an error's stack names. */
export function placeIn(error: unknown, path: string): Pick<Failure, "line"> {
  const text = error instanceof Error ? `${error.message} ${error.stack}` : "";
  const line = path ? Number.parseInt(text.split(`${path}:`)[1] ?? "", 10) : Number.NaN;
  return line > 0 ? { line } : {};
}
