import { join } from "node:path";
import { fault } from "../../protocol/errors.ts";
import { positionAt } from "../../protocol/position.ts";
import { CODE_FILE, draftCode, isHelper } from "./code.ts";
import { type Folder, IGNORE_HINT, type Item } from "./folder.ts";
import { draftOf, type Layout, TEMPLATE } from "./layout.ts";
import { type Draft, hasSql, type Section } from "./migration.ts";
import { type Numbered, nextNumber, sortByNumber } from "./numbering.ts";
import { createPair } from "./pairs.ts";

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
const NAMING = `Name it <id>_<name>.sql, ${IGNORE_HINT}`;
const SAME_ID =
  "Give the one that has not run anywhere a new id. If it is no migration, list it in `ignore` under [migrations].";

/** Our own layout. `markerPrefixes` are what other tools put before the word that starts a down script. */
export function nativeLayout(markerPrefixes: readonly RegExp[]): Layout {
  const prefix = [/\+migrate/, ...markerPrefixes].map(({ source }) => source).join("|");
  const marker = String.raw`(?:${prefix})[ \t]*(?:down|out)\b.*|down(?: migration)?[ \t:-]*|//@undo.*`;
  const foreignDown = new RegExp(String.raw`^[ \t]*--+[ \t]*(?:${marker})$`, "im");
  return {
    name: "flotilla",
    evidence: () => undefined,
    read: (folder) => readLevel(folder, "", "", foreignDown),
    create,
  };
}

function create(folder: Folder, name: string, now: Date): Record<string, string> {
  let level = "";
  let last = find(folder, level).at(-1);
  if (last?.form === "group") {
    level = `${last.path}/`;
    last = find(folder, last.path).at(-1);
  }
  const stem = `${level}${nextNumber(last?.digits, now)}_${name}`;
  const type = last?.up.endsWith(".surql") ? "surql" : "sql";
  if (last?.form === "pair") return createPair(stem, type);
  if (last?.form === "folder") return { [`${stem}/up.${type}`]: TEMPLATE, [`${stem}/down.${type}`]: "" };
  return { [`${stem}.${type}`]: `${TEMPLATE}\n-- flotilla: down\n` };
}

function readLevel(folder: Folder, path: string, prefix: string, foreignDown: RegExp): Draft[] {
  return find(folder, path).flatMap((found) => {
    const id = prefix + found.digits;
    if (found.form !== "group") return folder.attempt(() => readMigration(folder, id, found, foreignDown));
    if (prefix === "") return readLevel(folder, found.path, `${id}/`, foreignDown);
    folder.complain(found.path, "The folder has no up.sql, and a group cannot hold groups.");
    return [];
  });
}

function readMigration(folder: Folder, id: string, { name, up, down }: Found, foreignDown: RegExp): Draft {
  if (CODE_FILE.test(up)) return draftCode(id, name, folder.text(up), folder.shown(up), join(folder.root, up));
  const draft = draftOf(folder, { id, name, up: { path: up }, down: down ? { path: down } : undefined });
  refuseForeignDown(draft.up, foreignDown);
  return draft;
}

/** Passed over as a comment, another tool's down marker would have the migration undo itself. */
function refuseForeignDown({ text, file }: Section, foreignDown: RegExp): void {
  const marker = foreignDown.exec(text);
  if (!marker || !hasSql(text.slice(marker.index))) return;
  const message = "This looks like the start of a down script, but what follows would run as part of the migration.";
  const hint = "Write `-- flotilla: down`, or reword the comment.";
  throw fault("invalid_migration", message, { file, line: positionAt(text, marker.index).line, hint });
}

function find(folder: Folder, path: string): Found[] {
  folder.refuseCode(/^\d+_.*(?<!_test)\.go$/, "Go", folder.list(path));
  const found: Found[] = [];
  const modules: Found[] = [];
  const downs = new Map<bigint, string>();
  for (const item of folder.list(path)) {
    const [, digits, name = "", direction] = (item.isFolder ? FOLDER : FILE).exec(item.name) ?? [];
    if (!digits) {
      if (!item.isFolder && SQL_FILE.test(item.name)) folder.misnamed(item.path, NAMING);
      if (item.isFolder && /^v?\d/i.test(item.name) && folder.list(item.path).some((each) => SQL_FILE.test(each.name)))
        folder.misnamed(item.path, NAMING.replace(".sql", ""));
    } else if (item.isFolder) {
      found.push({ digits, name, path: item.path, ...inspectFolder(folder, item) });
    } else if (CODE_FILE.test(item.name)) {
      if (!isHelper(folder, item)) modules.push({ digits, name, path: item.path, up: item.path, form: "single" });
    } else if (direction !== "down") {
      found.push({ digits, name, path: item.path, up: item.path, form: direction ? "pair" : "single" });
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
    const duplicate = paired.find(({ digits }) => BigInt(digits) === BigInt(module.digits));
    if (duplicate) folder.complain(module.path, `It has the same id as ${folder.shown(duplicate.path)}.`, SAME_ID);
    else paired.push(module);
  }
  return sortByNumber(folder, paired);
}

function inspectFolder(folder: Folder, { path }: Item): Pick<Found, "form" | "up" | "down"> {
  const items = folder.list(path);
  const [up, down] = ["up", "down"].map(
    (direction) => items.find(({ name }) => name === `${direction}.sql` || name === `${direction}.surql`)?.path,
  );
  if (!up) return { form: "group", up: path };
  for (const item of items) {
    if (SQL_FILE.test(item.name) && item.path !== up && item.path !== down) {
      folder.complain(item.path, "Only up.sql and down.sql run from a migration's folder.", `Move it, ${IGNORE_HINT}`);
    }
  }
  return { form: "folder", up, down };
}
