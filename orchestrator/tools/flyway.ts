import { isUtf8 } from "node:buffer";
import { compareText } from "../config/patterns.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { type Folder, matching, type Named } from "../migrations/folder.ts";
import { draftEach, type ScriptSource, TEMPLATE } from "../migrations/layout.ts";
import type { Migration } from "../migrations/migration.ts";
import { compareVersions, nextNumber, plainVersion } from "../migrations/numbering.ts";
import { javaHash, signedCrc32 } from "./checksums.ts";
import { refinery } from "./refinery.ts";
import { type ForeignEntry, type ForeignRow, isTrue, setting, type Tool } from "./tool.ts";

const FILE = /^(?:([VUB])(\d+(?:[._]\d+)*)|(R))(?:__(.*))?\.sql$/i;
const CALLBACK =
  /^(before|after)(Each)?(Migrate|Undo|Clean|Info|Validate|Baseline|Repair|Repeatables|Versioned|Connect|CreateSchema)\w*\.sql$|^createSchema\.sql$/;
const LOCK_BASE = 77431708279161;
const MAVEN_FOLDER = "src/main/resources/db/migration";

interface Script extends Named {
  readonly version: string;
  readonly title: string;
}

/** Flyway looks in every subfolder. */
function scripts(folder: Folder, prefix: string): Script[] {
  return matching(folder.walk(), FILE)
    .filter(({ name }) => name.startsWith(prefix))
    .map((file) => ({ ...file, version: file.parts[1]?.replaceAll("_", ".") ?? "", title: file.parts[3] ?? "" }))
    .sort(
      (a, b) =>
        compareVersions(a.version, b.version) ||
        compareText(a.title.replaceAll("_", " "), b.title.replaceAll("_", " ")),
    );
}

/** Reads a script with the settings of its side file. */
function scriptOf(folder: Folder, path: string): ScriptSource {
  const side = `${path}.conf`;
  const lines = folder.has(side) ? [...folder.text(side).matchAll(/^\s*(\w+)\s*=\s*(.*?)\s*$/gm)] : [];
  const settings = Object.fromEntries(lines.map(([, key, value]) => [key, value]));
  if ((settings.shouldExecute ?? "true") !== "true") {
    throw folder.fault(side, "shouldExecute is not supported.", {
      hint: "Use the directive skip-if in the script, or list the script in `ignore` under [migrations].",
    });
  }
  const text = folder.text(path, settings.encoding);
  const transaction = settings.executeInTransaction === "false" ? false : undefined;
  const placeholders = settings.placeholderReplacement === "false" ? false : undefined;
  const [unknown] = [...text.matchAll(/\$\{([\w:.-]+)\}/g)].find(([, name = ""]) => !folder.declares(name)) ?? [];
  if (unknown && placeholders !== false)
    folder.warn(path, `has ${unknown}, which is not declared under [migrations.placeholders], so it stays as written.`);
  return { path, text, options: { transaction, placeholders } };
}

function checkFolder(folder: Folder, versioned: readonly Script[], undos: readonly Script[]): void {
  const all = folder.walk();
  folder.refuseCode(/^(V\d[\d._]*|R)__.*\.(java|kt|scala|groovy|class)$/, "a JVM language", all);
  folder.refuseCode(/^(V\d[\d._]*|R)__.*\.(sh|bash|ps1|bat|cmd|py)$/, "a scripting language", all);
  for (const { path } of matching(all, CALLBACK)) folder.warn(path, "is a Flyway callback, and does not run.");
  const others = all.filter(({ name }) => !CALLBACK.test(name));
  folder.filesNamed(/^([VUB]\d+([._]\d+)*(__.*)?|R__.*)\.(sql|SQL)$/, "V<version>__<name>.sql", others);
  for (const [index, script] of versioned.entries()) {
    const previous = versioned[index - 1];
    if (previous && compareVersions(previous.version, script.version) === 0) {
      folder.complain(script.path, `It has the same version as ${folder.shown(previous.path)}.`);
    }
  }
  const versions = new Set(versioned.map(({ version }) => plainVersion(version)));
  for (const { path } of undos.filter(({ version }) => !versions.has(plainVersion(version)))) {
    const hint = 'If the folder is refinery\'s, set `layout = "refinery"` under [migrations].';
    folder.complain(path, "No migration goes with this undo script.", hint);
  }
}

/** A history's rows say what happened, in turn. A later one can take an earlier one back. */
function entries(rows: readonly ForeignRow[], catalog: Catalog): ForeignEntry[] {
  const found = new Map<string, ForeignEntry>();
  for (const row of rows.toSorted((a, b) => Number(a.installed_rank) - Number(b.installed_rank))) {
    const { version, type = "", description = "", checksum } = row;
    const key = version === undefined ? `R__${description.replaceAll(" ", "_")}` : plainVersion(version);
    const failed = !isTrue(row.success);
    const verified = (migration: Migration | undefined): boolean =>
      !migration || checksum === undefined || checksum === signedCrc32(linesOf(migration, catalog));

    if (type === "SCHEMA") continue;
    if (!failed && (type === "DELETE" || type.startsWith("UNDO"))) {
      found.delete(key);
    } else if (!failed && type.includes("BASELINE")) {
      const checkpoint = catalog.checkpoints.find(({ id }) => compareVersions(id, key) === 0);
      if (checkpoint) found.set(key, { key, migration: checkpoint, checkpoint: true, intact: verified(checkpoint) });
      for (const migration of checkpoint ? [] : catalog.versioned) {
        if (compareVersions(migration.id, key) <= 0)
          found.set(plainVersion(migration.id), { key: migration.id, migration, implied: true });
      }
    } else {
      const migration =
        catalog.lookUp(key) ??
        catalog.repeatable.find(({ name }) => version === undefined && name.replaceAll("_", " ") === description);
      // A migration that was Java and has been rewritten under the same version has no checksum to compare.
      found.set(key, { key: version ?? key, migration, failed, intact: type !== "SQL" || verified(migration) });
    }
  }
  return [...found.values()];
}

function linesOf({ up }: Migration, catalog: Catalog): string {
  const bytes = catalog.bytesOf(up);
  // In another encoding, the text as we decoded it is the best there is.
  return (isUtf8(bytes) ? bytes.toString() : up.text).replace(/^\ufeff|[\r\n]/g, "");
}

function placeholdersIn(config: string): [string, string][] {
  const section = /^\[flyway\.placeholders\]([^[]*)/m.exec(config)?.[1] ?? "";
  return [
    ...config.matchAll(/^\s*(?:flyway\.)?placeholders\.([\w.-]+)\s*=\s*(.*)$/gm),
    ...section.matchAll(/^\s*"?([\w.-]+)"?\s*=\s*(.*)$/gm),
  ].map(([, name = "", value = ""]) => [name, value]);
}

export const flyway = {
  name: "flyway",
  layout: {
    evidence(folder) {
      if (refinery.layout.evidence(folder)) return undefined;
      // A folder of ours may keep its Flyway past in a subfolder.
      const ours = folder.list().some(({ name, isFolder }) => !isFolder && /^\d+_.*\.sql$/.test(name));
      return matching(ours ? folder.list() : folder.walk(), /^([VB]\d[\d._]*|R)__.*\.(sql|java|kt)$/)[0]?.path;
    },

    read(folder) {
      const [versioned, undos] = [scripts(folder, "V"), scripts(folder, "U")];
      checkFolder(folder, versioned, undos);
      const undoOf = new Map(undos.map(({ version, path }) => [plainVersion(version), path]));
      const idOf = new Map(versioned.map(({ version }) => [plainVersion(version), version]));
      return [
        ...draftEach(folder, versioned, ({ version, title, path }) => {
          const undo = undoOf.get(plainVersion(version));
          const up = scriptOf(folder, path);
          return { id: version, name: title, up, down: undo ? scriptOf(folder, undo) : undefined };
        }),
        ...draftEach(folder, scripts(folder, "B"), ({ version, title, path }) => ({
          id: idOf.get(plainVersion(version)) ?? version,
          name: title,
          up: scriptOf(folder, path),
          covers: (id) => /^[\d.]+$/.test(id) && compareVersions(id, version) <= 0,
        })),
        ...draftEach(folder, scripts(folder, "R"), ({ title, path }) => ({
          id: `R__${title}`,
          name: title,
          repeat: "on-change",
          up: scriptOf(folder, path),
        })),
      ];
    },

    create(folder, name, now) {
      const last = [...scripts(folder, "V"), ...scripts(folder, "B")]
        .sort((a, b) => compareVersions(a.version, b.version))
        .at(-1);
      const version = last?.parts[1]?.replace(/\d+$/, (digits) => nextNumber(digits, now)) ?? "1";
      return { [`${last?.path.replace(/[^/]*$/, "") ?? ""}V${version}__${name}.sql`]: TEMPLATE };
    },
  },
  history: {
    tables: ["flyway_schema_history", "schema_version"],
    columns: ["installed_rank", "version", "description?", "type", "checksum?", "success"],
    entries,
    locks: ({ database, schema, table }) => ({
      postgres: [String(LOCK_BASE + javaHash(`"${schema}"."${table}"`))],
      mysql: [`Flyway-${javaHash(`\`${database}\`.\`${table}\``)}`],
    }),
  },
  config: {
    files: ["flyway.toml", "flyway.conf", "conf/flyway.conf"],
    directory: setting("locations"),
    defaultDirectories: ["sql", MAVEN_FOLDER, "migrations"],
    table: setting("table"),
    placeholders: placeholdersIn,
  },
  usualFolders: ["db/migration", MAVEN_FOLDER],
} as const satisfies Tool;
