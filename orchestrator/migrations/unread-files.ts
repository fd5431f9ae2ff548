import { posix } from "node:path";
import { ANY_MODULE, exportsUp, isHelper } from "./code.ts";
import type { Folder, Item } from "./folder.ts";
import type { Draft } from "./migration.ts";

const SQL = /\.(s(ur)?ql|(p|pg|my|pl|t)sql|ddl|cql)\s*$/i;
const OTHER_LANGUAGE =
  /\.(py|rb|go|rs|java|kts?|scala|groovy|class|clj|php|pl|sh|bash|zsh|ps1|bat|cmd|cs|fs|exs?|erl|lua|r|swift|dart|c|cc|cpp|coffee|es6)\s*$/i;
const EXTENSION = /\.[a-z][a-z\d]*\s*$/i;
/** `2-b`, `002b`, `2026.01.01T00.00.00.b`, `V2.1__b`, `R__b` and `m20260101_b`, but not `2fa`, `v8-flags` or `sha256`. */
const NUMBERED = /^[\s_]*(\d+(?![a-z\d])|\d{3}|[vub]\d[\d.]*_|r__|[a-z]+[_-]?\d{8})/i;
/** What the script in a migration's own folder is called. */
const ENTRY_POINT = /^(up|down|migrate|migration)\./i;
const TESTS = /(^|\/)(__tests__|tests?)\/|_test\.go$/;
const IGNORE = "If it is not to run, list it in `ignore` under [migrations].";

/** Whether a name is that of a program's source, in whatever language. */
export function isCode(name: string): boolean {
  return ANY_MODULE.test(name) || OTHER_LANGUAGE.test(name);
}

/**
 * Complains of each file that looks like a migration and is not among the drafts, since it would silently never run.
 * `advice` says what would make a module run.
 */
export function refuseUnreadFiles(folder: Folder, drafts: readonly Draft[], advice: string): void {
  const read = new Set(drafts.flatMap(({ up, down }) => [up.file, down?.file]));
  const foldersRead = new Set(drafts.map(({ up }) => posix.dirname(up.file)));
  const refused = folder.failures.map(({ file }) => `${file}/`);
  const isMentioned = (file: string): boolean =>
    refused.some((each) => `${file}/`.startsWith(each)) || folder.warnings.some((each) => each.startsWith(file));
  const unread = [...folder.walk(), ...folder.besideCheckpoints()].filter(
    ({ path }) => !read.has(folder.shown(path)) && !TESTS.test(path) && !isMentioned(folder.shown(path)),
  );
  const unreadSql = unread.filter(({ name }) => SQL.test(name) && NUMBERED.test(name));
  // A file that was refused leaves its other half unread, which is no fault of its own.
  for (const { path, name } of refused.length === 0 ? unreadSql : []) {
    if (path === name) folder.misnamed(path, `Name it like the others. ${IGNORE}`);
  }

  // A subfolder whose numbered SQL does not run either is an archive, or another set of migrations.
  const archives = new Set(
    unreadSql.filter(({ path, name }) => path !== name && !NUMBERED.test(path)).map(({ path }) => posix.dirname(path)),
  );
  for (const item of unread) {
    const parent = posix.dirname(item.path);
    if (!isCodeMigration(folder, item, foldersRead.has(folder.shown(parent)))) continue;
    if (archives.has(parent)) {
      folder.warn(item.path, `does not run, nor does the rest of its folder. ${IGNORE}`);
    } else if (ANY_MODULE.test(item.name)) {
      folder.complain(item.path, "This module looks like a migration, but would never run.", `${advice} ${IGNORE}`);
    } else {
      const message = "This looks like a migration, in a language that Flotilla cannot run.";
      folder.complain(item.path, message, `Rewrite it under the same id. ${IGNORE}`);
    }
  }
}

function isCodeMigration(folder: Folder, item: Item, isBesideMigration: boolean): boolean {
  const { name, path } = item;
  const inNumberedFolder = NUMBERED.test(posix.basename(posix.dirname(path)));
  if (!/\d/.test(name) && !NUMBERED.test(name) && !inNumberedFolder) return false;
  const isProgram = EXTENSION.test(name) ? isCode(name) : folder.peek(path).startsWith("#!");
  if (!isProgram || isHelper(folder, item)) return false;
  if (NUMBERED.test(name) || (inNumberedFolder && ENTRY_POINT.test(name))) return true;
  return ANY_MODULE.test(name) ? exportsUp(folder, path) : inNumberedFolder && !isBesideMigration;
}
