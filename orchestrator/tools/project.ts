import { existsSync, statSync } from "node:fs";
import { join } from "node:path";
import { readText } from "../files/text.ts";
import type { LayoutName } from "./list.ts";

/** What another tool's project says about itself. URLs and passwords are not among it. */
export interface OtherProject {
  readonly directory: string;
  readonly layout?: LayoutName;
  readonly table?: string;
  readonly placeholders?: Readonly<Record<string, string>>;
}

interface Convention {
  readonly layout: LayoutName;
  readonly files: readonly string[];
  readonly directory: RegExp;
  readonly defaults: readonly string[];
  readonly table?: RegExp;
  /** A file that other programs use too counts only if it has this. */
  readonly sign?: RegExp;
}

/** These files are TOML, properties, TypeScript and .env. A value is looked for by its key, and none of them is run. */
const setting = (key: string): RegExp =>
  new RegExp(`(?:^|[\\s.{,])["']?${key}["']?\\s*[=:]\\s*\\[?\\s*["'\`]?(?:filesystem:)?([^\\s"'\`,\\]]+)`, "m");
const groupsFolder = /migration_groups\s*=\s*\[\s*"([^"]*)\/[^/"]+"/;

const CONVENTIONS: readonly Convention[] = [
  {
    layout: "flyway",
    files: ["flyway.toml", "flyway.conf", "conf/flyway.conf"],
    directory: setting("locations"),
    defaults: ["sql", "src/main/resources/db/migration", "migrations"],
    table: setting("table"),
  },
  {
    layout: "drizzle",
    files: ["ts", "js", "mjs", "json"].map((end) => `drizzle.config.${end}`),
    directory: setting("out"),
    defaults: ["drizzle"],
    table: setting("table"),
  },
  { layout: "diesel", files: ["diesel.toml"], directory: setting("dir"), defaults: ["migrations"] },
  {
    layout: "sqlx",
    files: ["sqlx.toml"],
    directory: setting("migrations-dir"),
    defaults: ["migrations"],
    table: setting("table-name"),
  },
  { layout: "refinery", files: ["refinery.toml"], directory: setting("path"), defaults: ["migrations"] },
  {
    layout: "jrny",
    files: ["jrny.toml"],
    directory: setting("directory"),
    defaults: ["revisions"],
    table: /\[table\][^[]*?\bname\s*=\s*"([^"]+)"/,
  },
  { layout: "wtx", files: ["wtx.toml"], directory: groupsFolder, defaults: ["migrations"] },
  { layout: "oapth", files: ["oapth.toml"], directory: groupsFolder, defaults: ["migrations"] },
  {
    layout: "surrealdb-migrate",
    files: ["surrealdb-migrate.toml"],
    directory: setting("migrations-folder"),
    defaults: ["migrations"],
    table: setting("migrations-table"),
  },
  {
    layout: "dbmate",
    files: [".env"],
    sign: /DBMATE_/,
    directory: setting("DBMATE_MIGRATIONS_DIR"),
    defaults: ["db/migrations"],
    table: setting("DBMATE_MIGRATIONS_TABLE"),
  },
  {
    layout: "goose",
    files: [".env"],
    sign: /GOOSE_/,
    directory: setting("GOOSE_MIGRATION_DIR"),
    defaults: ["migrations"],
    table: setting("GOOSE_TABLE"),
  },
];

const USUAL_FOLDERS = [
  "migrations",
  "db/migrations",
  "prisma/migrations",
  "drizzle",
  "db/migration",
  "src/main/resources/db/migration",
  "revisions",
];

/** Finds the migrations that a project has already, by another tool's config or in a usual place. */
export function findOtherProject(root: string): OtherProject | undefined {
  const isFolder = (path: string | undefined): path is string =>
    statSync(join(root, path ?? "\n"), { throwIfNoEntry: false })?.isDirectory() === true;
  for (const { layout, files, directory: key, defaults, table, sign } of CONVENTIONS) {
    const file = files.find((name) => existsSync(join(root, name)));
    if (!file) continue;
    const text = readText(join(root, file), { file, code: "invalid_config" }).replace(/^\s*(#|\/\/).*$/gm, "");
    const directory = [key.exec(text)?.[1], ...defaults].find(isFolder);
    if (directory && (sign?.test(text) ?? true))
      return { directory, layout, table: table?.exec(text)?.[1], placeholders: flywayPlaceholders(text) };
  }
  const directory = USUAL_FOLDERS.find(isFolder);
  return directory ? { directory } : undefined;
}

const SECRET_NAME = /pass|pw|secret|token|key|cred|auth|salt/i;
const SECRET_VALUE = /:\/\/|(pass\w*|pwd)\s*=/i;

/** A value that may be a secret is not copied. It is read from a variable of its name instead. */
function flywayPlaceholders(text: string): Record<string, string> {
  const section = /^\[flyway\.placeholders\]([^[]*)/m.exec(text)?.[1] ?? "";
  const pairs = [
    ...text.matchAll(/^\s*(?:flyway\.)?placeholders\.([\w.-]+)\s*=\s*(.*)$/gm),
    ...section.matchAll(/^\s*"?([\w.-]+)"?\s*=\s*(.*)$/gm),
  ];
  return Object.fromEntries(
    pairs.map(([, name = "", value = ""]) => [
      name,
      SECRET_NAME.test(name) || SECRET_VALUE.test(value)
        ? `\${${name.toUpperCase().replace(/\W/g, "_")}}`
        : value.trim().replace(/^(["'])(.*)\1$/, "$2"),
    ]),
  );
}
