import { basename } from "node:path";
import { fault } from "../../protocol/errors.ts";
import type { Catalog } from "../migrations/catalog.ts";
import { type Folder, matching, type Named } from "../migrations/folder.ts";
import {
  draftEach,
  type Layout,
  type MigrationSource,
  optional,
  splitAtMarkers,
  TEMPLATE,
} from "../migrations/layout.ts";
import type { Migration } from "../migrations/migration.ts";
import { nextNumber, sortByNumber } from "../migrations/numbering.ts";
import { checkouts, rustBytes, sipHash } from "./checksums.ts";
import type { HistoryFormat, Tool } from "./tool.ts";

/** wtx is oapth's successor, with other markers. */
interface Markers<Name extends string = string> {
  readonly tool: Name;
  readonly up: string;
  readonly down: string;
}

const FOLDER = /^(\d+)__(.+)$/;
const FILE = /^(\d+)__(.+)\.sql$/;
const REPEATS: Readonly<Record<string, MigrationSource["repeat"]>> = {
  always: "always",
  "on-checksum-change": "on-change",
};

function subfolders(folder: Folder, path: string): Named[] {
  return matching(folder.list(path), FOLDER).filter(({ isFolder }) => isFolder);
}

/** The folder holds groups, or is one. */
function groups(folder: Folder): Pick<Named, "digits" | "path">[] {
  const isGroup =
    matching(folder.list(), FILE).length > 0 ||
    subfolders(folder, "").some((item) => splitFile(folder, item, "up", "in"));
  if (isGroup) return [{ digits: FOLDER.exec(basename(folder.root))?.[1] ?? "1", path: "" }];
  folder.filesNamed(FILE, "<group>/<number>__<name>.sql");
  return sortByNumber(folder, subfolders(folder, ""));
}

function members(folder: Folder, group: string): Named[] {
  return sortByNumber(folder, [
    ...folder.filesNamed(FILE, "<number>__<name>.sql", folder.list(group)),
    ...subfolders(folder, group),
  ]);
}

function splitFile(folder: Folder, { path, name }: Named, ...suffixes: string[]): string | undefined {
  return suffixes.map((suffix) => `${path}/${name}_${suffix}.sql`).find((each) => folder.has(each));
}

function traitsOf(file: string, dbs: unknown, repeatability: unknown): Pick<MigrationSource, "engines" | "repeat"> {
  const repeat = typeof repeatability === "string" ? REPEATS[repeatability] : undefined;
  if (repeatability !== undefined && !repeat)
    throw fault("invalid_migration", "repeatability must be always or on-checksum-change.", { file });
  return { repeat, engines: Array.isArray(dbs) && dbs.length > 0 ? dbs.map((db) => String(db).trim()) : undefined };
}

function fromFolder(folder: Folder, item: Named): Omit<MigrationSource, "id" | "name"> {
  const up = splitFile(folder, item, "up", "in");
  if (!up) throw folder.fault(item.path, `The folder has no ${item.name}_up.sql.`);
  const side = `${item.path}/${item.name}.toml`;
  const { dbs, repeatability } = folder.has(side) ? folder.toml(side) : {};
  return {
    ...traitsOf(folder.shown(side), dbs, repeatability),
    up: { path: up },
    down: optional(folder, splitFile(folder, item, "down", "out") ?? ""),
  };
}

function fromFile(folder: Folder, path: string, markers: Markers): Omit<MigrationSource, "id" | "name"> {
  const headers: Record<string, string> = {};
  const { up, down } = splitAtMarkers(folder, path, `-- ${markers.tool} ${markers.up}`, (line, refuse) => {
    const [, word = "", rest = ""] =
      new RegExp(`^\\s*--\\s*${markers.tool}\\s+(\\S+)\\s*(.*?)\\s*$`, "i").exec(line) ?? [];
    if (word === markers.up || word === markers.down) return word === markers.up ? "up" : "down";
    if (word === "dbs" || word === "repeatability") headers[word] = rest;
    else if (word && !rest) throw refuse(`The markers are ${markers.up} and ${markers.down}.`);
    return undefined;
  });
  return {
    ...traitsOf(folder.shown(path), headers.dbs?.split(","), headers.repeatability),
    up: { path, text: up },
    down: { path, text: down },
  };
}

function layout(markers: Markers): Omit<Layout, "name"> {
  const { tool, up, down } = markers;
  const marked = (folder: Folder, name: string, marker: string): string | undefined =>
    folder.fileWith(new RegExp(`^-- ${name} ${marker}\\b`, "m"), matching(folder.walk(), FILE));
  return {
    evidence(folder) {
      const split = matching(folder.walk(), /^\d+__.+_(up|in)\.sql$/).find(({ name, path }) =>
        path.endsWith(`${name.replace(/_(up|in)\.sql$/, "")}/${name}`),
      );
      // Split files are the same in both, so with no marker to go by they count for one.
      return marked(folder, tool, up) ?? (tool === "wtx" && !marked(folder, "oapth", "UP") ? split?.path : undefined);
    },
    read: (folder) =>
      groups(folder).flatMap((group) =>
        draftEach(folder, members(folder, group.path), (item) => ({
          id: `${group.digits}/${item.digits}`,
          name: item.parts[1] ?? "",
          ...(item.isFolder ? fromFolder(folder, item) : fromFile(folder, item.path, markers)),
        })),
      ),
    create(folder, name, now) {
      const group = groups(folder).at(-1)?.path;
      const number = nextNumber(group === undefined ? undefined : members(folder, group).at(-1)?.digits, now, "1");
      return {
        [`${group ?? "1__initial"}/${number}__${name}.sql`]: `-- ${tool} ${up}\n${TEMPLATE}\n-- ${tool} ${down}\n`,
      };
    },
  };
}

/** The up and down scripts as the tool hashed them: split files whole, sections trimmed or, at first, not. */
function scriptPairs({ up, down }: Migration, catalog: Catalog): [string | Buffer, string | Buffer][] {
  const downs = down && down.file !== up.file ? checkouts(catalog.bytesOf(down)) : [];
  return checkouts(catalog.bytesOf(up)).flatMap((bytes, index): [string | Buffer, string | Buffer][] => {
    const [, first, second = ""] = bytes.toString().split(/-- (?:wtx (?:IN|OUT)|oapth (?:UP|DOWN))[^\n]*\n?/);
    if (first === undefined) return [[bytes, downs[index] ?? ""]];
    return [
      [first.trim(), second.trim()],
      [first, second],
    ];
  });
}

function history(tool: string): HistoryFormat {
  const schema = `_${tool}`;
  const groupColumns = [`${schema}_migration_mg_uid`, `${schema}_migration_omg_version`];
  return {
    schema,
    tables: [`${schema}_migration`],
    columns: [...groupColumns.map((column) => `${column}?`), "uid?", "version?", "name", "checksum"],
    otherTables: [`${schema}_migration_group`],
    entries: (rows, catalog) =>
      rows.map((row) => {
        const number = row.uid ?? row.version;
        const key = `${groupColumns.map((column) => row[column]).find(Boolean)}/${number}`;
        const migration = catalog.lookUp(key);
        const fits = ([up, down]: [string | Buffer, string | Buffer]): boolean =>
          (["2-4", "1-3"] as const).some(
            (variant) => sipHash(rustBytes(migration?.name ?? "", up, down, Number(number)), variant) === row.checksum,
          );
        return { key, migration, intact: !migration || scriptPairs(migration, catalog).some(fits) };
      }),
  };
}

function toolWith<Name extends string>(markers: Markers<Name>): Tool & { name: Name; layout: object } {
  const { tool: name } = markers;
  const directory = /migration_groups\s*=\s*\[\s*"([^"]*)\/[^/"]+"/;
  const config = { files: [`${name}.toml`], directory, defaultDirectories: ["migrations"] };
  return { name, layout: layout(markers), markerPrefix: new RegExp(name), history: history(name), config };
}

export const wtx = toolWith({ tool: "wtx", up: "IN", down: "OUT" });
export const oapth = toolWith({ tool: "oapth", up: "UP", down: "DOWN" });
