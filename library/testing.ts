import { AssertionError } from "node:assert";
import * as z from "zod";
import { didYouMean } from "../orchestrator/config/nearest.ts";
import { describeDifference, diffSchemas, nameOf } from "../orchestrator/schema/diff.ts";
import { FlotillaError, fault } from "../protocol/errors.ts";
import type { SchemaObject } from "../protocol/schema.ts";
import { callable, checkArguments } from "./arguments.ts";
import { InProcess, MIGRATOR_OPTIONS, type MigratorOptions } from "./migrator.ts";
import { inMemory, type ScratchDatabase } from "./scratch-databases.ts";

export type Schema = readonly SchemaObject[];

export interface ScratchOptions extends Omit<MigratorOptions<never>, "table"> {
  /** A PostgreSQL server to make the database on. Without it, the database is SQLite, in memory. */
  readonly postgres?: string;
  /** Receives the driver's connection before any migration, to add functions and extensions. */
  readonly setup?: (connection: never) => unknown;
  readonly doubleQuotedStrings?: boolean;
  /** False lets SQLite attach the real files, and migrations on PostgreSQL change what lies outside their database. */
  readonly scratchIsolation?: boolean;
}

export interface ColumnFacts {
  /** As the engine names it. Case does not count. */
  readonly type?: string;
  readonly nullable?: boolean;
  /** As SQL, or null for none. */
  readonly default?: string | null;
}

/** A database for one test. Assertions throw Node's `AssertionError`, which every test runner understands. */
export interface Scratch {
  version(): Promise<string | null>;
  /** Goes up or down to a migration, to `none`, or by default to the newest. */
  goTo(id?: string): Promise<void>;
  up(): Promise<void>;
  down(): Promise<void>;
  query<Row = Record<string, unknown>>(sql: string, params?: readonly unknown[]): Promise<Row[]>;
  schema(): Promise<Schema>;
  assertSchema(expected: Schema): Promise<void>;
  assertTable(table: string): Promise<void>;
  assertNoTable(table: string): Promise<void>;
  assertColumn(table: string, column: string, facts?: ColumnFacts): Promise<void>;
  assertNoColumn(table: string, column: string): Promise<void>;
  assertIndex(table: string, index: string): Promise<void>;
  assertNoIndex(table: string, index: string): Promise<void>;
  /** Removes the database. */
  close(): Promise<void>;
}

/** A sentence for each way in which `actual` departs from `expected`. */
export function compareSchemas(expected: Schema, actual: Schema): string[] {
  return diffSchemas(expected, actual).map(describeDifference);
}

/** Makes an empty database, to which no migration has been applied yet. */
export async function scratch(options: ScratchOptions): Promise<Scratch> {
  const { table: _, ...shared } = MIGRATOR_OPTIONS;
  const own = {
    postgres: z.string(),
    setup: callable,
    doubleQuotedStrings: z.boolean(),
    scratchIsolation: z.boolean(),
  };
  checkArguments("options", { ...shared, ...own }, options, ["migrations"]);
  const { postgres, doubleQuotedStrings, setup, scratchIsolation = true } = options;
  const database = await (postgres === undefined
    ? inMemory({ doubleQuotedStrings }, scratchIsolation)
    : (await import("./scratch-pg.ts")).onServer(postgres, scratchIsolation));
  try {
    await setup?.(database.access.connection as never);
    return control(database, new InProcess(database.borrowed, options));
  } catch (error) {
    await database.close();
    throw error;
  }
}

function control({ access, inspect, close }: ScratchDatabase, migrator: InProcess): Scratch {
  const { catalog } = migrator.project;
  const version = async (): Promise<string | null> => (await migrator.status()).version;
  const reached = async (): Promise<number> => catalog.countThrough((await version()) ?? "none", "version");
  const find = async (wanted: Omit<SchemaObject, "traits">, present: boolean): Promise<SchemaObject | undefined> => {
    const peers = (await inspect()).filter(({ kind, table }) => kind === wanted.kind && table === wanted.table);
    const found = peers.find(({ name }) => name === wanted.name);
    const names = peers.map(({ name }) => name);
    const hint = didYouMean(wanted.name, names) ?? "";
    if (present && !found) fail([`The ${nameOf(wanted)} is missing. ${hint}`.trim()]);
    if (!present && found) fail([`The ${nameOf(wanted)} should not be there.`]);
    return found;
  };
  // In a table that is misspelt, nothing is ever there.
  const absent = async (kind: string, table: string, name: string): Promise<void> => {
    await find({ kind: "table", name: table }, true);
    await find({ kind, table, name }, false);
  };

  return {
    version,
    close,
    schema: inspect,
    async goTo(id) {
      const back = id !== undefined && catalog.countThrough(id, "goTo") < (await reached());
      await (back ? migrator.revert({ to: id }) : migrator.apply({ through: id }));
    },
    async up() {
      const next = catalog.versioned[await reached()] ?? ((await version()) ? undefined : catalog.checkpoints.at(-1));
      if (!next) throw fault("invalid_usage", "There is no later migration.");
      await migrator.apply({ through: next.id });
    },
    async down() {
      if ((await version()) === null) throw fault("invalid_usage", "No migration has been applied.");
      const previous =
        catalog.versioned[(await reached()) - 2] ?? catalog.checkpoints.find(({ id }) => catalog.get(id)?.covers);
      await migrator.revert({ to: previous?.id ?? "none" });
    },
    query: async (sql, params = []) =>
      (await access.query(sql, params).catch((error) => {
        throw new FlotillaError({ ...access.explain(error), code: "database_error" });
      })) as never[],
    assertSchema: async (expected) => fail(compareSchemas(expected, await inspect())),
    assertTable: async (name) => void (await find({ kind: "table", name }, true)),
    assertNoTable: async (name) => void (await find({ kind: "table", name }, false)),
    assertIndex: async (table, name) => void (await find({ kind: "index", table, name }, true)),
    assertNoIndex: (table, name) => absent("index", table, name),
    assertNoColumn: (table, name) => absent("column", table, name),
    async assertColumn(table, name, facts = {}) {
      checkArguments("facts", { type: z.string(), nullable: z.boolean(), default: z.string().nullable() }, facts);
      const { traits = {} } = (await find({ kind: "column", table, name }, true)) ?? {};
      const fold = (trait: string, value: unknown): string =>
        trait === "type" ? String(value).toLowerCase() : String(value ?? "none");
      const wrong = Object.entries(facts).filter(
        ([trait, value]) => value !== undefined && fold(trait, value) !== fold(trait, traits[trait]),
      );
      const describe = ([trait, value]: [string, unknown]): string =>
        `The column ${table}.${name} differs: ${trait} is ${traits[trait] ?? "none"} instead of ${value ?? "none"}.`;
      fail(wrong.map(describe));
    },
  };
}

function fail(sentences: readonly string[]): void {
  if (sentences.length > 0) throw new AssertionError({ message: sentences.join("\n") });
}
