import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { readText } from "../files/text.ts";
import { BY_CONFIG, BY_USUAL_FOLDER } from "./list.ts";

/** What another tool's project says about itself. URLs and passwords are not among it. */
export interface OtherProject {
  readonly directory: string;
  readonly layout?: string;
  readonly table?: string;
  readonly placeholders?: Readonly<Record<string, string>>;
}

/** Finds the migrations that a project has already, by another tool's config or in a usual place. */
export function findOtherProject(root: string): OtherProject | undefined {
  const isFolder = (path: string | undefined): path is string =>
    statSync(join(root, path ?? "\n"), { throwIfNoEntry: false })?.isDirectory() === true;
  for (const { name: layout, config } of BY_CONFIG) {
    const file = config?.files.find((name) => existsSync(join(root, name)));
    if (!config || !file) continue;
    const text = readText(join(root, file), { file, code: "invalid_config" }).replace(/^\s*(#|\/\/).*$/gm, "");
    const directory = [config.directory.exec(text)?.[1], ...config.defaultDirectories].find(isFolder);
    if (!directory || config.mustHave?.test(text) === false) continue;
    const placeholders = config.placeholders?.(text).map(([name, value]) => [name, withoutSecret(name, value)]) ?? [];
    return { directory, layout, table: config.table?.exec(text)?.[1], placeholders: Object.fromEntries(placeholders) };
  }
  const directory = ["migrations", ...BY_USUAL_FOLDER.flatMap(({ usualFolders = [] }) => usualFolders)].find(isFolder);
  return directory ? { directory } : undefined;
}

const SECRET_NAME = /pass|pw|secret|token|key|cred|auth|salt/i;
const SECRET_VALUE = /:\/\/|(pass\w*|pwd)\s*=/i;

/** A value that may be a secret is not copied. It is read from a variable of its name instead. */
function withoutSecret(name: string, value: string): string {
  if (SECRET_NAME.test(name) || SECRET_VALUE.test(value)) return `\${${name.toUpperCase().replace(/\W/g, "_")}}`;
  return value.trim().replace(/^(["'])(.*)\1$/, "$2");
}
