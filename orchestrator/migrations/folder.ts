import { readdirSync, statSync } from "node:fs";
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

/** The migrations folder as layouts see it. It collects their complaints, so that all are reported at once. */
export class Folder {
  readonly failures: Failure[] = [];
  readonly warnings: string[] = [];
  readonly root: string;
  readonly #shownRoot: string;
  readonly #encoding: string | undefined;
  readonly #isIgnored: (path: string) => boolean;
  readonly #listings = new Map<string, Item[]>();

  constructor({ directory, encoding, ignore }: MigrationsConfig, cwd: string) {
    this.root = directory;
    this.#shownRoot = shownPath(directory, cwd);
    this.#encoding = encoding;
    this.#isIgnored = matcher(ignore);
  }

  /** Sorted by name. Links are followed and dot entries left out, which is what a Kubernetes mount needs. */
  list(folder = ""): Item[] {
    const items = this.#listings.get(folder) ?? this.#read(folder);
    this.#listings.set(folder, items);
    return items;
  }

  text(path: string, encoding = this.#encoding): string {
    const encodingSetting = "`encoding` under [migrations]";
    return readText(join(this.root, path), {
      file: this.shown(path),
      code: "invalid_migration",
      encoding,
      encodingSetting,
    });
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
