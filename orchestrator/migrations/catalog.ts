import { fault, throwIfAny } from "../../protocol/errors.ts";
import type { Config } from "../config/config.ts";
import { didYouMean } from "../config/nearest.ts";
import { engineNames } from "../fleet/engines.ts";
import { Folder } from "./folder.ts";
import { TEMPLATE_LINE } from "./layout.ts";
import { native } from "./layouts/native.ts";
import { hasSql, type Migration, type ScriptFile, toMigration } from "./migration.ts";

/** A project's migrations, in the order that every target gets them. */
export class Catalog {
  readonly versioned: readonly Migration[];
  readonly repeatable: readonly Migration[];
  readonly warnings: readonly string[];
  readonly #byId = new Map<string, Migration>();
  readonly #scripts = new Map<string, ScriptFile>();

  constructor(migrations: readonly Migration[], warnings: readonly string[] = []) {
    this.versioned = migrations.filter(({ repeat }) => !repeat);
    this.repeatable = migrations.filter(({ repeat }) => repeat);
    this.warnings = warnings;
    for (const migration of migrations) {
      this.#byId.set(migration.id, migration);
      for (const script of [migration.up, migration.down]) if (script) this.#scripts.set(script.hash, script);
    }
  }

  get all(): readonly Migration[] {
    return [...this.versioned, ...this.repeatable];
  }

  get(id: string): Migration | undefined {
    return this.#byId.get(id);
  }

  script(hash: string): ScriptFile | undefined {
    return this.#scripts.get(hash);
  }

  /** The migration that a user means by an id. Leading zeros may be left out. */
  find(typed: string): Migration | undefined {
    const bare = (id: string): string => id.replace(/(?<!\d)0+(?=\d)/g, "");
    return this.get(typed) ?? this.all.find(({ id, name }) => bare(id) === bare(typed) || `${id}_${name}` === typed);
  }

  /** How many versioned migrations there are up to and including one. `none` is none of them. */
  countThrough(typed: string, flag: string): number {
    if (typed === "none") return 0;
    const migration = this.find(typed);
    if (migration && !migration.repeat) return this.versioned.indexOf(migration) + 1;
    const newest = this.versioned.at(-1);
    throw fault("invalid_usage", `${flag} ${typed} names no versioned migration.`, {
      hint: newest && `The newest is ${newest.id}.`,
    });
  }
}

export function readCatalog(config: Config): Catalog {
  const folder = new Folder(config.migrations, config.cwd);
  const migrations = native.read(folder).map(toMigration);
  const engines = engineNames(config);
  for (const { up, engines: wanted = [] } of migrations) {
    const refuse = (message: string, hint?: string): number =>
      folder.failures.push({ code: "invalid_migration", message, hint, file: up.file });
    if (!hasSql(up.text) && up.text.includes(TEMPLATE_LINE)) {
      refuse("The migration has not been written yet.", "Write it, or delete the file.");
    }
    for (const engine of wanted.filter((name) => !engines.includes(name))) {
      refuse(`"${engine}" is not an engine.`, didYouMean(engine, engines) ?? `The engines are ${engines.join(", ")}.`);
    }
  }
  throwIfAny(folder.failures);
  if (migrations.length === 0) {
    throw fault("invalid_migration", `There are no migrations in ${folder.shown()}.`, {
      hint: "Name your folder with --dir, or write one with `flotilla new NAME`.",
    });
  }
  return new Catalog(migrations, folder.warnings);
}
