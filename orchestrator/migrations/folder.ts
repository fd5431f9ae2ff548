import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { parse } from "smol-toml";
import { getOrInsert } from "../../protocol/collections.ts";
import { type FailureDetails, FlotillaError, fault, messageOf, systemCodeOf } from "../../protocol/errors.ts";
import type { Failure } from "../../protocol/model.ts";
import type { MigrationsConfig } from "../config/config.ts";
import { compareText, matcher } from "../config/patterns.ts";
import { readText, shownPath } from "../files/text.ts";

export interface Item {
  readonly name: string;
  /** From the migrations folder, with forward slashes. */
  readonly path: string;
  readonly isFolder: boolean;
}

export interface Named extends Item {
  /** What the pattern's groups matched. */
  readonly parts: readonly (string | undefined)[];
  /** The first of those. */
  readonly digits: string;
}

export const IGNORE_HINT = "or list it in `ignore` under [migrations].";
const MAX_DEPTH = 6;
/** The subfolder that no layout sees. */
export const CHECKPOINTS = "checkpoints";

/** The migrations folder as layouts see it. It collects their complaints, so that all are reported at once. */
export class Folder {
  readonly failures: Failure[] = [];
  readonly warnings: string[] = [];
  readonly root: string;
  readonly #shownRoot: string;
  readonly #encoding: string | undefined;
  readonly #isIgnored: (path: string) => boolean;
  readonly #placeholders: Readonly<Record<string, string>>;
  readonly #listings = new Map<string, Item[]>();
  readonly #texts = new Map<string, string>();
  #files: Item[] | undefined;

  constructor({ directory, encoding, ignore, placeholders }: MigrationsConfig, cwd: string) {
    this.root = directory;
    this.#shownRoot = shownPath(directory, cwd);
    this.#encoding = encoding;
    this.#isIgnored = matcher(ignore);
    this.#placeholders = placeholders;
  }

  /** Sorted by name. Links are followed and dot entries left out, which is what a Kubernetes mount needs. */
  list(folder = ""): Item[] {
    return getOrInsert(this.#listings, folder, () => this.#read(folder).filter((item) => !holdsCheckpoints(item)));
  }

  /** The files in all subfolders too, as deep as anyone keeps migrations. A link may make a circle. */
  walk(): Item[] {
    const below = (folder: string, depth: number): Item[] =>
      this.list(folder).flatMap((item) => {
        if (!item.isFolder) return [item];
        return depth < MAX_DEPTH && item.name !== "node_modules" ? below(item.path, depth + 1) : [];
      });
    this.#files ??= below("", 0);
    return this.#files;
  }

  checkpointFiles(): Item[] {
    if (!this.#read("").some(holdsCheckpoints)) return [];
    return this.#read(CHECKPOINTS).filter(({ name, isFolder }) => isFolder || /\.sql$/i.test(name));
  }

  /** What lies among the checkpoints, and is none. */
  besideCheckpoints(): Item[] {
    if (!this.#read("").some(holdsCheckpoints)) return [];
    return this.#read(CHECKPOINTS).filter(({ name, isFolder }) => !isFolder && !/\.sql$/i.test(name));
  }

  /** The files that fit a pattern. A SQL file that does not would silently never run, so it is a fault. */
  filesNamed(pattern: RegExp, form: string, items = this.list()): Named[] {
    const files = items.filter(({ isFolder }) => !isFolder);
    for (const { name, path } of files) {
      if (/\.s(ur)?ql$/i.test(name) && !pattern.test(name)) this.misnamed(path, `Name it ${form}, ${IGNORE_HINT}`);
    }
    return matching(files, pattern);
  }

  /** The subfolders that hold a file of this name. */
  foldersWith(file: string): Item[] {
    return this.list().filter(({ isFolder, path }) => isFolder && this.has(`${path}/${file}`));
  }

  /** The first SQL file whose text has a pattern. */
  fileWith(pattern: RegExp, items = this.list()): string | undefined {
    const files = items.filter(({ name, isFolder }) => !isFolder && name.endsWith(".sql"));
    return files.find(({ path }) => pattern.test(this.peek(path)))?.path;
  }

  has(path: string): boolean {
    const [, folder = "", name] = /^(?:(.*)\/)?([^/]+)$/.exec(path) ?? [];
    const inFolder = (): boolean => this.list(folder).some((item) => item.name === name);
    return folder === "" ? inFolder() : existsSync(join(this.root, path)) && inFolder();
  }

  text(path: string, encoding = this.#encoding): string {
    const encodingSetting = "`encoding` under [migrations]";
    const source = { file: this.shown(path), code: "invalid_migration", encoding, encodingSetting } as const;
    const text = this.#texts.get(`${encoding} ${path}`) ?? readText(join(this.root, path), source);
    this.#texts.set(`${encoding} ${path}`, text);
    return text;
  }

  /** The text, or none if it cannot be read. Whichever layout reads the file will say why. */
  peek(path: string): string {
    try {
      return this.text(path);
    } catch {
      return "";
    }
  }

  toml(path: string): Record<string, unknown> {
    const text = this.text(path);
    try {
      return parse(text);
    } catch (error) {
      throw this.fault(path, messageOf(error).split("\n")[0] ?? "");
    }
  }

  declares(placeholder: string): boolean {
    return Object.hasOwn(this.#placeholders, placeholder);
  }

  shown(path = ""): string {
    return join(this.#shownRoot, path);
  }

  complain(path: string, message: string, hint?: string): void {
    this.failures.push({ code: "invalid_migration", message, hint, file: this.shown(path) });
  }

  misnamed(path: string, hint: string): void {
    this.complain(path, "The name fits no pattern for a migration.", hint);
  }

  refuseCode(pattern: RegExp, language: string, items = this.list()): void {
    const message = `This migration is written in ${language}, which Flotilla cannot run.`;
    for (const { path } of matching(items, pattern))
      this.complain(path, message, `Rewrite it under the same id, ${IGNORE_HINT}`);
  }

  /** `predicate` follows the file's name. */
  warn(path: string, predicate: string): void {
    this.warnings.push(`${this.shown(path)} ${predicate}`);
  }

  /** For a fault that ends the reading of a file. */
  fault(path: string, message: string, details?: FailureDetails): FlotillaError {
    return fault("invalid_migration", message, { file: this.shown(path), ...details });
  }

  /** Gives what `read` returns as a list of one, or notes its error and gives none. */
  attempt<T>(read: () => T): T[] {
    try {
      return [read()];
    } catch (error) {
      if (!(error instanceof FlotillaError)) throw error;
      this.failures.push(...error.failures);
      return [];
    }
  }

  #read(folder: string): Item[] {
    try {
      return readdirSync(join(this.root, folder), { withFileTypes: true })
        .map((entry) => {
          const path = folder ? `${folder}/${entry.name}` : entry.name;
          const target = entry.isSymbolicLink() ? statSync(join(this.root, path), { throwIfNoEntry: false }) : entry;
          return { name: entry.name, path, isFolder: target?.isDirectory() === true };
        })
        .filter(({ name, path }) => !name.startsWith(".") && !this.#isIgnored(path) && !this.#isIgnored(name))
        .sort((a, b) => compareText(a.name, b.name));
    } catch (error) {
      if (systemCodeOf(error) !== "ENOENT") throw this.fault(folder, `The folder cannot be read: ${messageOf(error)}`);
      throw fault("invalid_migration", `There is no migrations folder at ${this.shown(folder)}.`, {
        hint: "Name yours with --dir, or start one with `flotilla init`.",
      });
    }
  }
}

export function matching(items: readonly Item[], pattern: RegExp): Named[] {
  return items.flatMap((item) => {
    const parts = pattern.exec(item.name)?.slice(1);
    return parts ? [{ ...item, parts, digits: parts[0] ?? "" }] : [];
  });
}

function holdsCheckpoints({ path, isFolder }: Item): boolean {
  return isFolder && path === CHECKPOINTS;
}
