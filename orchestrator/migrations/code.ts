import { accessSync, constants, readFileSync, statSync } from "node:fs";
import { dirname, posix, resolve } from "node:path";
import { getOrInsert } from "../../protocol/collections.ts";
import { readDirectives } from "./directives.ts";
import type { Folder, Item } from "./folder.ts";
import type { Draft, Section } from "./migration.ts";

/** The modules that an agent can load. */
export const CODE_FILE = /\.[cm]?[jt]s$/;
/** Those, and whatever else is JavaScript or TypeScript. */
export const ANY_MODULE = /\.([cm]?[jt]s|[jt]sx)\s*$/i;

const DECLARATIONS = /\.d\.[cm]?ts$/;
const TEST = /\.(test|spec)\.[cm]?[jt]sx?$/;
/** `export function up`, `export { x as up }`, `exports.up =`, and `up` as a member of an exported object or class. */
const EXPORTS_UP =
  /\bexport\s+(?:async\s+)?(?:function|const|let|var)\s+up\b|\bexports(?:\.up\b|\[["']up["']\])|[{,;}]\s*(?:(?:public|static|async)\s+)*(?:\w+\s+as\s+)?up\s*[(:,}=]|^\s*(?:(?:public|static|async)\s+)*up\s*[(:,]/m;
/** Exports whose names the text does not show. */
const EXPORTS_UNSEEN =
  /\bexport\s*\*|(?:\bmodule\.exports\s*=|\bexport\s+(?:default\b|=))\s*(?:[\w$.]+\s*\(|new\b|\{\s*\.\.\.)/;
/** A test calls `up`, and may well write it in braces, but it does not export it. */
const TEST_EXPORTS_UP = /^export\s+(async\s+)?(function|const)\s+up\b|^exports\.up\b/m;
const RELATIVE_PATH = /["'`](\.\.?\/[^"'`\n]+)["'`]/g;
const EXTENSIONS = ["ts", "js", "mts", "mjs", "cts", "cjs"];
const HAS_DDL = /\b(create|drop|alter|define|remove|grant)\s+\w/i;

const importsByFolder = new WeakMap<Folder, ReadonlySet<string>>();

export function exportsUp(folder: Folder, path: string): boolean {
  return EXPORTS_UP.test(folder.peek(path));
}

/** Whether a module only serves the migrations beside it: type declarations, a test, or what another one imports. */
export function isHelper(folder: Folder, { path }: Item): boolean {
  if (!ANY_MODULE.test(path)) return false;
  if (DECLARATIONS.test(path)) return true;
  if (TEST.test(path)) return !TEST_EXPORTS_UP.test(folder.peek(path));
  return !exportsUp(folder, path) && !EXPORTS_UNSEEN.test(folder.peek(path)) && importsIn(folder).has(stemOf(path));
}

/** What the folder's modules import from each other, without extensions, since `./a.js` may mean `a.ts`. */
function importsIn(folder: Folder): ReadonlySet<string> {
  const importsOf = ({ path }: Item): string[] =>
    [...folder.peek(path).matchAll(RELATIVE_PATH)]
      .map(([, relative = ""]) => stemOf(posix.join(path, "..", relative)))
      .filter((stem) => stem !== stemOf(path));
  // A test imports the migration that it is about.
  const importers = (): Item[] => folder.walk().filter(({ name }) => ANY_MODULE.test(name) && !TEST.test(name));
  return getOrInsert(importsByFolder, folder, () => new Set(importers().flatMap(importsOf)));
}

/** A module's text, and that of the modules and SQL files with DDL which it leads to by relative paths. */
export function withImports(text: string, path: string): string {
  const texts = new Map([[path, text]]);
  for (const [importer, source] of texts) {
    for (const [, relative = ""] of source.matchAll(RELATIVE_PATH)) {
      const file = fileAt(resolve(dirname(importer), relative));
      if (file && !texts.has(file)) texts.set(file, readFileSync(file, "utf8"));
    }
  }
  return [...texts.values()].filter((each) => each === text || HAS_DDL.test(each)).join(";\n");
}

function fileAt(path: string): string | undefined {
  const stem = stemOf(path);
  const modules = EXTENSIONS.flatMap((end) => [`${stem}.${end}`, `${path}/index.${end}`]);
  return [path, ...modules].filter((each) => CODE_FILE.test(each) || each.endsWith(".sql")).find(isReadableFile);
}

function isReadableFile(path: string): boolean {
  try {
    accessSync(path, constants.R_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function stemOf(path: string): string {
  return path.replace(ANY_MODULE, "");
}

/**
 * A module as a migration. Only its agent runs it, so its directives are read from comments, and its down script is
 * taken on trust until an agent loads that.
 */
export function draftCode(id: string, name: string, text: string, file: string, path: string): Draft {
  const comments = text
    .split("\n")
    .map((line) => (/^\s*\/\//.test(line) ? line.replace("//", "--") : ""))
    .join("\n");
  const { first, traits } = readDirectives(comments, file, "up");
  const { skipIf, ...both } = first.options;
  const section = (entry: "up" | "down"): Section => ({
    text,
    file,
    firstLine: 1,
    options: { ...both, skipIf: entry === "up" ? skipIf : undefined, placeholders: false, module: { path, entry } },
  });
  return { id, name, ...traits, up: section("up"), down: /\bdown\b/.test(text) ? section("down") : undefined };
}
