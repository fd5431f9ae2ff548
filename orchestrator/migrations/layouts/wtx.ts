import { basename } from "node:path";
import { fault } from "../../../protocol/errors.ts";
import {
  draftEach,
  filesNamed,
  fileWith,
  matching,
  type Named,
  optional,
  readToml,
  type Sketch,
  splitAtMarkers,
} from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { nextNumber, sortByNumber } from "../numbering.ts";

/** wtx is oapth's successor, with other words. */
interface Words {
  readonly tool: "wtx" | "oapth";
  readonly up: string;
  readonly down: string;
}

const FOLDER = /^(\d+)__(.+)$/;
const FILE = /^(\d+)__(.+)\.sql$/;
const REPEATS: Readonly<Record<string, Sketch["repeat"]>> = { always: "always", "on-checksum-change": "on-change" };

function subfolders(folder: Folder, path: string): Named[] {
  return matching(
    folder.list(path).filter(({ isFolder }) => isFolder),
    FOLDER,
  );
}

/** The folder holds groups, or is one. */
function groups(folder: Folder): Pick<Named, "digits" | "path">[] {
  const isGroup =
    matching(folder.list(), FILE).length > 0 ||
    subfolders(folder, "").some((item) => splitFile(folder, item, "up", "in"));
  if (isGroup) return [{ digits: FOLDER.exec(basename(folder.root))?.[1] ?? "1", path: "" }];
  filesNamed(folder, folder.list(), FILE, "<group>/<number>__<name>.sql");
  return sortByNumber(folder, subfolders(folder, ""));
}

function members(folder: Folder, group: string): Named[] {
  return sortByNumber(folder, [
    ...filesNamed(folder, folder.list(group), FILE, "<number>__<name>.sql"),
    ...subfolders(folder, group),
  ]);
}

function splitFile(folder: Folder, { path, name }: Named, ...suffixes: string[]): string | undefined {
  return suffixes.map((suffix) => `${path}/${name}_${suffix}.sql`).find((each) => folder.has(each));
}

function traitsOf(file: string, dbs: unknown, repeatability: unknown): Pick<Sketch, "engines" | "repeat"> {
  const repeat = typeof repeatability === "string" ? REPEATS[repeatability] : undefined;
  if (repeatability !== undefined && !repeat)
    throw fault("invalid_migration", "repeatability must be always or on-checksum-change.", { file });
  return { repeat, engines: Array.isArray(dbs) && dbs.length > 0 ? dbs.map((db) => String(db).trim()) : undefined };
}

function fromFolder(folder: Folder, item: Named): Omit<Sketch, "id" | "name"> {
  const up = splitFile(folder, item, "up", "in");
  if (!up)
    throw fault("invalid_migration", `The folder has no ${item.name}_up.sql.`, { file: folder.shown(item.path) });
  const side = `${item.path}/${item.name}.toml`;
  const { dbs, repeatability } = folder.has(side) ? readToml(folder, side) : {};
  return {
    ...traitsOf(folder.shown(side), dbs, repeatability),
    up: { path: up },
    down: optional(folder, splitFile(folder, item, "down", "out") ?? ""),
  };
}

function fromFile(folder: Folder, path: string, words: Words): Omit<Sketch, "id" | "name"> {
  const headers: Record<string, string> = {};
  const { up, down } = splitAtMarkers(folder, path, `-- ${words.tool} ${words.up}`, (line, refuse) => {
    const [, word = "", rest = ""] =
      new RegExp(`^\\s*--\\s*${words.tool}\\s+(\\S+)\\s*(.*?)\\s*$`, "i").exec(line) ?? [];
    if (word === words.up || word === words.down) return word === words.up ? "up" : "down";
    if (word === "dbs" || word === "repeatability") headers[word] = rest;
    else if (word && !rest) throw refuse(`The markers are ${words.up} and ${words.down}.`);
    return undefined;
  });
  return {
    ...traitsOf(folder.shown(path), headers.dbs?.split(","), headers.repeatability),
    up: { path, text: up },
    down: { path, text: down },
  };
}

function layout(words: Words): Layout {
  const { tool, up, down } = words;
  const marked = (folder: Folder, name: string, marker: string): string | undefined =>
    fileWith(folder, matching(folder.walk(), FILE), new RegExp(`^-- ${name} ${marker}\\b`, "m"));
  return {
    name: tool,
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
          ...(item.isFolder ? fromFolder(folder, item) : fromFile(folder, item.path, words)),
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

export const wtx = layout({ tool: "wtx", up: "IN", down: "OUT" });
export const oapth = layout({ tool: "oapth", up: "UP", down: "DOWN" });
