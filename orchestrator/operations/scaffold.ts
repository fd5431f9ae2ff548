import { existsSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { stringify } from "smol-toml";
import { fault, throwIfAny } from "../../protocol/errors.ts";
import { CONFIG_NAME, type Config } from "../config/config.ts";
import { required } from "../config/options.ts";
import { PROJECT_SETTINGS } from "../config/overrides.ts";
import { shownPath, writing } from "../files/text.ts";
import { readCheckpoints } from "../migrations/checkpoints.ts";
import { Folder } from "../migrations/folder.ts";
import type { Layout } from "../migrations/layout.ts";
import { numberAfter } from "../migrations/numbering.ts";
import { emptyReport, type Report } from "../run/report.ts";
import { layoutOf } from "../tools/detect.ts";
import type { LayoutName } from "../tools/list.ts";
import { findOtherProject, type OtherProject } from "../tools/project.ts";
import { text } from "./common-options.ts";
import { operation } from "./operation.ts";

export interface ScaffoldReport extends Report<never> {
  /** The files that were written. */
  readonly files: readonly string[];
  /** The migrations that `init` found and kept. */
  readonly found?: { readonly directory: string; readonly layout: LayoutName };
}

export const init = operation({
  name: "init",
  summary: "start a project, or pick up the one that another tool has here",
  examples: ["flotilla init && flotilla apply"],
  settings: { dir: PROJECT_SETTINGS.dir, layout: PROJECT_SETTINGS.layout },
  permission: "none",
  perform: ({ config }) => startProject(config),
});

export const newMigration = operation({
  name: "new",
  summary: "write the next migration file",
  examples: ["flotilla new add_email_to_users"],
  options: { name: required(text, { argument: "<name...>", about: "what it does, in a few words" }) },
  settings: PROJECT_SETTINGS,
  permission: "none",
  perform: ({ config }, { name }) => writeNextMigration(config, name),
});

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

function takeoverConfig({ directory, layout, table, placeholders = {} }: OtherProject): string {
  const settings = stringify({
    migrations: { directory, layout, ...(Object.keys(placeholders).length > 0 && { placeholders }) },
    ...(table && { adopt: { table } }),
  });
  return `${settings.trim()}

# Add a [[targets]] for each database, list of databases, or pattern. \${NAME} reads the environment and .env.
[[targets]]
url = "\${DATABASE_URL}"
`;
}

/** Starts a project that applies at once, on SQLite, or picks up another tool's. It overwrites nothing. */
export function startProject({ cwd, migrations }: Config): ScaffoldReport {
  const path = join(cwd, CONFIG_NAME);
  if (existsSync(path)) throw fault("invalid_usage", `There is a ${CONFIG_NAME} here already.`);
  const named = relative(cwd, migrations.directory).replaceAll("\\", "/") || ".";
  const other = (named === "migrations" ? findOtherProject(cwd) : undefined) ?? { directory: named };
  const directory = resolve(cwd, other.directory);
  const folder = existsSync(directory) ? new Folder({ ...migrations, directory }, cwd) : undefined;

  if (folder?.walk().length) {
    const layout = layoutOf(folder, migrations.layout ?? other.layout).name as LayoutName;
    return {
      ...write("init", { [path]: takeoverConfig({ ...other, layout }) }, cwd),
      found: { directory: other.directory, layout },
    };
  }
  const files = { [path]: starterConfig(named), [join(migrations.directory, "001_create_notes.sql")]: FIRST_MIGRATION };
  // An empty file is an empty database.
  if (!existsSync(join(cwd, "app.db"))) files[join(cwd, "app.db")] = "";
  return write("init", files, cwd);
}

/** Writes the next migration, in the form that the folder uses. */
export function writeNextMigration({ cwd, migrations }: Config, title: string): ScaffoldReport {
  const name = title
    .normalize("NFC")
    .toLowerCase()
    .replace(/\.s(ur)?ql$/, "")
    .replace(/[^\p{L}\p{M}\p{N}]+/gu, "_")
    .replace(/^_|_$/g, "");
  if (!name || name.length > 100)
    throw fault("invalid_usage", "A migration's name needs 1 to 100 letters or digits.", {
      hint: "Try: flotilla new add_users",
    });
  writing({ file: shownPath(migrations.directory, cwd) }, () => mkdirSync(migrations.directory, { recursive: true }));
  const folder = new Folder(migrations, cwd);
  const layout = layoutOf(folder, migrations.layout);
  const now = new Date();
  const created = layout.create(folder, name, now);
  const archived = lastArchived(folder, layout);
  const files = Object.entries(archived ? numberAfter(archived, created, now, layout.index) : created);
  throwIfAny(folder.failures);
  const byPath = Object.fromEntries(files.map(([path, text]) => [join(folder.root, path), text]));
  return write("new", byPath, cwd, layout.index && join(folder.root, layout.index));
}

/** The id of the newest migration, if a checkpoint is all that is left of any. */
function lastArchived(folder: Folder, layout: Layout): string | undefined {
  if (folder.checkpointFiles().length === 0 || layout.read(folder).some(({ repeat }) => !repeat)) return undefined;
  return readCheckpoints(folder, []).at(-1)?.id;
}

function write(command: string, files: Readonly<Record<string, string>>, cwd: string, index?: string): ScaffoldReport {
  for (const [path, text] of Object.entries(files)) {
    writing({ file: shownPath(path, cwd) }, () => {
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path === index ? `${path}.new` : path, text, { flag: "wx" });
      if (path === index) renameSync(`${path}.new`, path);
    });
  }
  return { ...emptyReport(command), files: Object.keys(files).map((path) => shownPath(path, cwd)) };
}
