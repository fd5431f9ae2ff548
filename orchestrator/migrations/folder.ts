import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { FlotillaError, fault, messageOf, systemCodeOf } from "../../protocol/errors.ts";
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
    const items = this.#listings.get(folder) ?? this.#read(folder).filter((item) => !holdsCheckpoints(item));
    this.#listings.set(folder, items);
    return items;
  }

  /** The files in all subfolders too, as deep as anyone keeps migrations. A link may make a circle. */
  walk(): Item[] {
    const below = (folder: string, depth: number): Item[] =>
      this.list(folder).flatMap((item) =>
        !item.isFolder ? [item] : depth < MAX_DEPTH && item.name !== "node_modules" ? below(item.path, depth + 1) : [],
      );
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

  declares(placeholder: string): boolean {
    return Object.hasOwn(this.#placeholders, placeholder);
  }

  shown(path = ""): string {
    return join(this.#shownRoot, path);
  }

  complain(path: string, message: string, hint?: string): void {
    this.failures.push({ code: "invalid_migration", message, hint, file: this.shown(path) });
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
      if (systemCodeOf(error) !== "ENOENT") {
        throw fault("invalid_migration", `The folder cannot be read: ${messageOf(error)}`, {
          file: this.shown(folder),
        });
      }
      throw fault("invalid_migration", `There is no migrations folder at ${this.shown(folder)}.`, {
        hint: "Name yours with --dir, or start one with `flotilla init`.",
      });
    }
  }
}

function holdsCheckpoints({ path, isFolder }: Item): boolean {
  return isFolder && path === CHECKPOINTS;
}
