import { join } from "node:path";
import { fault } from "../../../protocol/errors.ts";
import { positionAt } from "../../../protocol/position.ts";
import { CODE_FILE, draftCode, isHelper } from "../code.ts";
import { draftOf, refuseCode } from "../drafts.ts";
import type { Folder, Item } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { type Draft, hasSql, type Section } from "../migration.ts";
import { type Numbered, nextNumber, sortByNumber } from "../numbering.ts";

/** A migration's files, or a group of migrations. */
interface Found extends Numbered {
  readonly name: string;
  readonly form: "single" | "pair" | "folder" | "group";
  readonly up: string;
  readonly down?: string;
}

const FILE = /^(\d+)_(.+?)(?:(?:\.(up|down))?\.s(?:ur)?ql|(?<!\.(?:test|spec|d))\.[cm]?[jt]s)$/;
const SQL_FILE = /\.s(?:ur)?ql$/i;
const FOLDER = /^(\d+)_(.+)$/;
/** Where other tools start a down script. Passed over as a comment, it would have the migration undo itself. */
const FOREIGN_DOWN =
  /^[ \t]*--+[ \t]*(?:(?:\+goose|\+migrate|migrate:|oapth|wtx)[ \t]*(?:down|out)\b.*|down(?: migration)?[ \t:-]*|\/\/@undo.*)$/im;
const NAMING = "Name it <id>_<name>.sql, or list it in `ignore` under [migrations].";
const SAME_ID =
  "Give the one that has not run anywhere a new id. If it is no migration, list it in `ignore` under [migrations].";

export const native: Layout = {
  name: "flotilla",
  evidence: () => undefined,
  read: (folder) => readLevel(folder, "", ""),

  create(folder, name, now) {
    let level = "";
    let last = find(folder, level).at(-1);
    if (last?.form === "group") {
      level = `${last.path}/`;
      last = find(folder, last.path).at(-1);
    }
    const stem = `${level}${nextNumber(last?.digits, now)}_${name}`;
    const type = last?.up.endsWith(".surql") ? "surql" : "sql";
    if (last?.form === "pair") return { [`${stem}.up.${type}`]: TEMPLATE, [`${stem}.down.${type}`]: "" };
    if (last?.form === "folder") return { [`${stem}/up.${type}`]: TEMPLATE, [`${stem}/down.${type}`]: "" };
    return { [`${stem}.${type}`]: `${TEMPLATE}\n-- flotilla: down\n` };
  },
};

function readLevel(folder: Folder, path: string, prefix: string): Draft[] {
  return find(folder, path).flatMap((found) => {
    const id = prefix + found.digits;
    if (found.form !== "group") return folder.attempt(() => readMigration(folder, id, found));
    if (prefix === "") return readLevel(folder, found.path, `${id}/`);
    folder.complain(found.path, "The folder has no up.sql, and a group cannot hold groups.");
    return [];
  });
}

function readMigration(folder: Folder, id: string, { name, up, down }: Found): Draft {
  if (CODE_FILE.test(up)) return draftCode(id, name, folder.text(up), folder.shown(up), join(folder.root, up));
  const draft = draftOf(folder, { id, name, up: { path: up }, down: down ? { path: down } : undefined });
  refuseForeignDown(draft.up);
  return draft;
}

function refuseForeignDown({ text, file }: Section): void {
  const marker = FOREIGN_DOWN.exec(text);
  if (!marker || !hasSql(text.slice(marker.index))) return;
  throw fault(
    "invalid_migration",
    "This looks like the start of a down script, but what follows would run as part of the migration.",
    {
      file,
      line: positionAt(text, marker.index).line,
      hint: "Write `-- flotilla: down`, or reword the comment.",
    },
  );
}

function find(folder: Folder, path: string): Found[] {
  refuseCode(folder, folder.list(path), /^\d+_.*(?<!_test)\.go$/, "Go");
  const found: Found[] = [];
  const modules: Found[] = [];
  const downs = new Map<bigint, string>();
  for (const item of folder.list(path)) {
    const [, digits, name = "", half] = (item.isFolder ? FOLDER : FILE).exec(item.name) ?? [];
    if (!digits) {
      if (!item.isFolder && SQL_FILE.test(item.name))
        folder.complain(item.path, "The name fits no pattern for a migration.", NAMING);
      if (item.isFolder && /^v?\d/i.test(item.name) && folder.list(item.path).some((each) => SQL_FILE.test(each.name)))
        folder.complain(item.path, "The name fits no pattern for a migration.", NAMING.replace(".sql", ""));
    } else if (item.isFolder) {
      found.push({ digits, name, path: item.path, ...inspectFolder(folder, item) });
    } else if (CODE_FILE.test(item.name)) {
      if (!isHelper(folder, item)) modules.push({ digits, name, path: item.path, up: item.path, form: "single" });
    } else if (half !== "down") {
      found.push({ digits, name, path: item.path, up: item.path, form: half ? "pair" : "single" });
    } else if (downs.has(BigInt(digits))) {
      folder.complain(item.path, `It has the same id as ${folder.shown(downs.get(BigInt(digits)))}.`);
    } else {
      downs.set(BigInt(digits), item.path);
    }
  }
  const paired = found.map((each) => {
    const down = SQL_FILE.test(each.up) && each.form !== "folder" ? downs.get(BigInt(each.digits)) : undefined;
    if (down) downs.delete(BigInt(each.digits));
    return down ? { ...each, down } : each;
  });
  for (const orphan of downs.values()) folder.complain(orphan, "No up script goes with this down script.");
  // A module that shares an id may be a build's output or a helper, for which a new id would be the wrong advice.
  for (const module of modules) {
    const twin = paired.find(({ digits }) => BigInt(digits) === BigInt(module.digits));
    if (twin) folder.complain(module.path, `It has the same id as ${folder.shown(twin.path)}.`, SAME_ID);
    else paired.push(module);
  }
  return sortByNumber(folder, paired);
}

function inspectFolder(folder: Folder, { path }: Item): Pick<Found, "form" | "up" | "down"> {
  const items = folder.list(path);
  const [up, down] = ["up", "down"].map(
    (half) => items.find(({ name }) => name === `${half}.sql` || name === `${half}.surql`)?.path,
  );
  if (!up) return { form: "group", up: path };
  for (const item of items) {
    if (SQL_FILE.test(item.name) && item.path !== up && item.path !== down) {
      folder.complain(
        item.path,
        "Only up.sql and down.sql run from a migration's folder.",
        "Move it, or list it in `ignore` under [migrations].",
      );
    }
  }
  return { form: "folder", up, down };
}
