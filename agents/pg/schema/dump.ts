import { groupBy } from "../../../protocol/collections.ts";
import { fault } from "../../../protocol/errors.ts";
import type { Rows, Settings } from "../../../protocol/model.ts";
import type { Connection } from "../connection/connection.ts";
import { type Home, isWhole } from "../connection/home.ts";
import { HistoryTable, setLockTimeout } from "../history/history-table.ts";
import { CATALOG_SETTINGS } from "../sql/scope.ts";
import { requalifier, SEARCH_PATH } from "./canonical.ts";
import { type CatalogObject, catalogQuery, parseCatalog } from "./catalog.ts";
import { grantsQuery, ownersQuery } from "./privileges.ts";
import { sequenceValues, tableRows, unforcePolicies } from "./rows.ts";
import { literal, STAGES, WRITERS, type Written } from "./statements.ts";
import { coverageOf, HOME_MARK, survey } from "./survey.ts";
import { unwrittenQuery } from "./unwritten.ts";

interface DumpEntry extends Written {
  readonly found: CatalogObject;
  readonly columns: readonly CatalogObject[];
  readonly needs: Set<DumpEntry>;
}
/** By their key in pg_depend, in the order of stage and name. */
type DumpEntries = ReadonlyMap<string, DumpEntry>;

/** Is told of what cannot be written. If it returns, the dump goes on without that. */
type Omission = (what: string, why: string) => void;

interface DumpOptions {
  /** It is for reading and comparing: what cannot be written is named in a comment. */
  readonly describe?: boolean;
  /** All in the database was made by migrations, so owners and versions are theirs too, and a tenant's shared objects. */
  readonly scratch?: boolean;
  /** Names of the server's own objects whose privileges the migrations may have changed. */
  readonly named?: readonly string[];
}

/** SQL that makes an empty target like this one, read in one snapshot. An error leaves the transaction open. */
export async function dumpPlace(
  connection: Connection,
  place: Home,
  rows: boolean,
  settings: Settings,
  { describe = false, scratch = false, named = [] }: DumpOptions = {},
): Promise<string> {
  const home = describe && scratch ? { ...place, confined: false, partial: false } : place;
  const exhaustive = describe && scratch && rows;
  const coverage = coverageOf(home, settings.table, rows);
  const queries = [
    catalogQuery(home, settings.table),
    ...survey(home, coverage, scratch),
    grantsQuery(coverage, { wholeDatabase: scratch || isWhole(home), scratch, named: exhaustive ? "all" : named }),
    ...(scratch ? [ownersQuery(coverage)] : []),
    ...(exhaustive ? [unwrittenQuery(coverage)] : []),
  ];
  const results = await connection.run([...beginReading(settings, scratch), ...queries]);
  const [catalog = [], links = [], comments = [], preamble = [], grants = [], owners = [], unwritten = []] = results
    .slice(-queries.length)
    .map((each) => each.rows);
  const json = catalog[0]?.[0];
  if (!json) throw new HistoryTable(home, settings.table).missing();
  const omitted = new Map<string, string>();
  const omit: Omission = (what, why) => {
    if (!describe) throw fault("unsupported", `Flotilla cannot write ${what} as SQL: ${why}.`);
    omitted.set(what, `Not written here: ${what}, since ${why}.`);
  };
  const objects = parseCatalog(json);
  const units = unitsOf(objects, omit);
  link(units, links, omit);

  const data: string[] = [];
  for (const { found, columns } of rows ? units.values() : []) {
    if (found.kind !== "table" || found.traits.foreign) continue;
    if (scratch && found.traits.force_row_security) await unforcePolicies(connection, found);
    data.push(...(await tableRows(connection, found, columns)));
  }
  if (rows) data.push(...(await sequenceValues(connection, objects)));
  await connection.run(["ROLLBACK"]);

  const ordered = inOrder(units, omit);
  const early = ordered.findLastIndex(({ stage }) => STAGES.indexOf(stage) < STAGES.indexOf("rows")) + 1;
  const anywhere = portable(objects, home);
  const written = (statements: readonly (string | null | undefined)[]): string[] =>
    statements.flatMap((statement) => (statement ? anywhere(statement) : []));
  const creates = (some: readonly DumpEntry[]): string[] => written(some.flatMap(({ create }) => create));
  // A new owner needs the right to create in the object's schema.
  const isEarly = (grant: string | null): boolean =>
    owners.length > 0 && /^GRANT [A-Z, ]+ ON SCHEMA /.test(grant ?? "");
  const statements = [
    // A body may name what is made after it.
    ...(objects.some(({ kind }) => kind === "function") ? ["SET LOCAL check_function_bodies = off"] : []),
    ...written(preamble.flat()),
    ...creates(ordered.slice(0, early)),
    ...data,
    ...creates(ordered.slice(early)),
    ...written(ordered.flatMap(({ finish = [] }) => finish)),
    ...written(comments.map((row) => comment(row, units, omit)).sort()),
    ...written([...grants.flat().filter(isEarly), ...owners.flat(), ...grants.flat().filter((each) => !isEarly(each))]),
  ];
  const notes = [...omitted.values(), ...unwritten.flat()].map((note) => `-- ${note?.replace(/\s+/g, " ")}\n`);
  return [...statements.map((statement) => `${statement};\n`), ...notes.sort()].join("\n");
}

export function beginReading(settings: Settings, mayWrite = false): string[] {
  return [
    `BEGIN ISOLATION LEVEL REPEATABLE READ READ ${mayWrite ? "WRITE" : "ONLY"}`,
    setLockTimeout(settings.lockWaitMs),
    ...CATALOG_SETTINGS,
    // A policy that would hide rows is then an error.
    "SET LOCAL row_security = off",
  ];
}

function unitsOf(objects: readonly CatalogObject[], omit: Omission): DumpEntries {
  const allColumns = objects.filter(({ kind }) => kind === "column");
  const columns = groupBy(allColumns, ({ facts }) => facts.on);
  const units = objects.flatMap((found): DumpEntry[] => {
    const { kind, name, facts } = found;
    if (facts.obstacle) omit(`${kind} ${name}`, facts.obstacle);
    const own = kind === "table" ? (columns.get(facts.ref) ?? []) : [];
    own.sort((a, b) => Number(a.facts.position) - Number(b.facts.position));
    const written = WRITERS[kind]?.(found, own);
    const nothing = facts.obstacle ? { create: [], finish: [] } : {};
    return written ? [{ ...written, ...nothing, found, columns: own, needs: new Set() }] : [];
  });
  const place = ({ stage, found: { table, name, kind } }: DumpEntry): string =>
    [STAGES.indexOf(stage), table ?? name, table ? kind : "", name].join("\0");
  units.sort((a, b) => (place(a) < place(b) ? -1 : 1));
  return new Map(units.map((unit) => [unit.found.facts.id ?? "", unit]));
}

/** Fills in what each unit needs, and refuses anything in the target that no unit accounts for. */
function link(units: DumpEntries, links: Rows["rows"], omit: Omission): void {
  const owners = new Map<string, string>();
  for (const [id, description, type, other, implied, obstacle] of links) {
    if (obstacle) omit(description ?? "", obstacle);
    if (!id || units.has(id)) continue;
    if (implied !== "t") omit(description ?? "", "it does not know this kind of object");
    const isPartOfOther = type === "i" || (type === "a" && !owners.has(id));
    if (other && other !== id && isPartOfOther) owners.set(id, other);
  }
  const unitOf = (id: string | null | undefined): DumpEntry | undefined =>
    id ? (units.get(id) ?? unitOf(owners.get(id))) : undefined;
  for (const [id, , type, other] of links) {
    const [unit, needed] = [unitOf(id), unitOf(other)];
    if (!unit || !needed || unit === needed) continue;
    // A sequence is tied to its column last of all.
    if (type === "S" || unit.found.kind === "sequence") continue;
    // A partition's index comes before its table's, which takes it over. Its copy of a trigger comes after.
    if (type === "P" && unit.stage === "indexes") needed.needs.add(unit);
    else unit.needs.add(needed);
  }
}

function inOrder(units: DumpEntries, omit: Omission): DumpEntry[] {
  const rank = new Map([...units.values()].map((unit, index) => [unit, index]));
  const started = new Set<DumpEntry>();
  const done = new Set<DumpEntry>();
  const visit = (unit: DumpEntry): void => {
    if (done.has(unit)) return;
    if (started.has(unit)) {
      omit(`the order of ${unit.found.kind} ${unit.found.name}`, "what it needs needs it in turn");
      return;
    }
    started.add(unit);
    for (const needed of [...unit.needs].sort((a, b) => (rank.get(a) ?? 0) - (rank.get(b) ?? 0))) visit(needed);
    done.add(unit);
  };
  for (const unit of units.values()) visit(unit);
  return [...done];
}

function comment(
  [id, description, text, label]: Rows["rows"][number],
  units: DumpEntries,
  omit: Omission,
): string | undefined {
  const subject = label ?? units.get(id ?? "")?.label;
  if (!subject) omit(`the comment on ${description}`, "that object is made as a part of another");
  return subject && `COMMENT ON ${subject} IS ${literal(text)}`;
}

/**
 * Gives a function that rewrites a statement which names the home schema, to name the one that it runs in. `public`
 * stays in a body: every database has it, and a tenant's migration that says it means it.
 */
function portable(objects: readonly CatalogObject[], { schema }: Home): (statement: string) => string {
  const isTenant = schema !== "public";
  const marked = requalifier(objects, schema, `${HOME_MARK}.`);
  const home = `'${schema.replaceAll("'", "''")}'`;
  const ownPath = (line: string, list: string): string => {
    if (list === `${isTenant ? home : "'$user'"}, 'public'`) return " SET search_path FROM CURRENT";
    return isTenant ? line.replace(/'(?:[^']|'')*'/g, (name) => (name === home ? HOME_MARK : name)) : line;
  };
  return (statement) => atHome((isTenant ? marked(statement) : statement).replace(SEARCH_PATH, ownPath));
}

/** A statement that puts the name of the schema that it runs in for each HOME_MARK. */
export function atHome(sql: string): string {
  if (!sql.includes(HOME_MARK)) return sql;
  const filled = `replace(${dollarQuoted(sql, "sql")}, '${HOME_MARK}', quote_ident(current_schema()))`;
  return `DO ${dollarQuoted(` BEGIN EXECUTE ${filled}; END `, "do")}`;
}

function dollarQuoted(text: string, tag: string): string {
  return text.includes(`$${tag}`) ? dollarQuoted(text, `${tag}_`) : `$${tag}$${text}$${tag}$`;
}
