import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { fault, messageOf, throwIfAny } from "../../protocol/errors.ts";
import { CONFIG_NAME, type Config } from "../config/config.ts";
import { shownPath } from "../files/text.ts";
import { Folder } from "../migrations/folder.ts";
import { native } from "../migrations/layouts/native.ts";
import { emptyReport, type Report } from "./report.ts";

export interface ScaffoldReport extends Report<never> {
  /** The files that were written. */
  readonly files: readonly string[];
}

const FIRST_MIGRATION = `CREATE TABLE notes (
  id integer PRIMARY KEY,
  body text NOT NULL
);

-- flotilla: down
DROP TABLE notes;
`;

function starterConfig(directory: string): string {
  return `[migrations]
directory = ${JSON.stringify(directory)}

[[targets]]
name = "app"
url = "sqlite:app.db"

# A file for each tenant:
# [[targets]]
# glob = "tenants/*.db"

# A schema for each tenant. \${NAME} reads the environment and .env.
# [[targets]]
# url = "\${DATABASE_URL}"
# schemas = "tenant_*"
`;
}

/** Starts a project that applies at once, on SQLite. It overwrites nothing. */
export function init({ cwd, migrations }: Config): ScaffoldReport {
  const path = join(cwd, CONFIG_NAME);
  if (existsSync(path)) throw fault("invalid_usage", `There is a ${CONFIG_NAME} here already.`);
  const files = { [path]: starterConfig(relative(cwd, migrations.directory).replaceAll("\\", "/") || ".") };
  const hasMigrations = existsSync(migrations.directory) && new Folder(migrations, cwd).list().length > 0;
  if (!hasMigrations) files[join(migrations.directory, "001_create_notes.sql")] = FIRST_MIGRATION;
  // An empty file is an empty database.
  if (!existsSync(join(cwd, "app.db"))) files[join(cwd, "app.db")] = "";
  return write("init", files, cwd);
}

/** Writes the next migration, in the form that the folder uses. */
export function newMigration({ cwd, migrations }: Config, title: string): ScaffoldReport {
  const name = title
    .normalize("NFC")
    .toLowerCase()
    .replace(/\.sql$/, "")
    .replace(/[^\p{L}\p{M}\p{N}]+/gu, "_")
    .replace(/^_|_$/g, "");
  if (!name || name.length > 100)
    throw fault("invalid_usage", "A migration's name needs 1 to 100 letters or digits.", {
      hint: "Try: flotilla new add_users",
    });
  writing(migrations.directory, cwd, () => mkdirSync(migrations.directory, { recursive: true }));
  const folder = new Folder(migrations, cwd);
  const files = Object.entries(native.create(folder, name, new Date()));
  throwIfAny(folder.failures);
  return write("new", Object.fromEntries(files.map(([path, text]) => [join(folder.root, path), text])), cwd);
}

function writing(path: string, cwd: string, change: () => void): void {
  try {
    change();
  } catch (error) {
    throw fault("invalid_usage", `It cannot be written: ${messageOf(error)}`, { file: shownPath(path, cwd) });
  }
}

function write(command: string, files: Readonly<Record<string, string>>, cwd: string): ScaffoldReport {
  for (const [path, text] of Object.entries(files)) {
    writing(path, cwd, () => {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, text, { flag: "wx" });
    });
  }
  return { ...emptyReport(command), files: Object.keys(files).map((path) => shownPath(path, cwd)) };
}
