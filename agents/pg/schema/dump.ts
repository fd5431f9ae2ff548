import { type FlotillaError, fault } from "../../../protocol/errors.ts";
import type { Rows, Settings } from "../../../protocol/model.ts";
import type { Connection } from "../connection.ts";
import { HistoryTable, patience } from "../history-table.ts";
import { requalifier, SEARCH_PATH } from "./canonical.ts";
import { catalogQuery, type Found, parseCatalog } from "./catalog.ts";
import { sequenceValues, tableRows } from "./rows.ts";
import { CATALOG_SETTINGS, type Home } from "./scope.ts";
import { literal, STAGES, WRITERS, type Written } from "./statements.ts";
import { HOME_MARK, survey } from "./survey.ts";

interface Unit extends Written {
  readonly found: Found;
  readonly columns: readonly Found[];
  readonly needs: Set<Unit>;
}
/** By their key in pg_depend, in the order of stage and name. */
type Units = ReadonlyMap<string, Unit>;

/** SQL that makes an empty target like this one, read in one snapshot. An error leaves the transaction open. */
export async function dumpPlace(
  connection: Connection,
  home: Home,
  rows: boolean,
  settings: Settings,
): Promise<string> {
  const results = await connection.run([
    "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY",
    patience(settings.lockWaitMs),
    ...CATALOG_SETTINGS,
    // A policy that would hide rows is then an error.
    "SET LOCAL row_security = off",
    catalogQuery([home], settings.table, true),
    ...survey(home, settings.table, rows),
  ]);
  const [catalog = [], links = [], comments = [], grants = [], preamble = []] = results
    .slice(-5)
    .map((each) => each.rows);
  const json = catalog[0]?.[0];
  if (!json) throw new HistoryTable(home, settings.table).missing();
  const objects = parseCatalog(json);
  const units = unitsOf(objects);
  link(units, links);

  const data: string[] = [];
  for (const { found, columns } of rows ? units.values() : []) {
    if (found.kind === "table") data.push(...(await tableRows(connection, found, columns)));
  }
  if (rows) data.push(...(await sequenceValues(connection, objects)));
  await connection.run(["ROLLBACK"]);

  const ordered = inOrder(units);
  const early = ordered.findLastIndex(({ stage }) => STAGES.indexOf(stage) < STAGES.indexOf("rows")) + 1;
  const anywhere = portable(objects, home);
  const written = (statements: readonly (string | null | undefined)[]): string[] =>
    statements.flatMap((statement) => (statement ? anywhere(statement) : []));
  const creates = (some: readonly Unit[]): string[] => written(some.flatMap(({ create }) => create));
  return [
    // A body may name what is made after it.
    ...(objects.some(({ kind }) => kind === "function") ? ["SET LOCAL check_function_bodies = off"] : []),
    ...written(preamble.flat()),
    ...creates(ordered.slice(0, early)),
    ...data,
    ...creates(ordered.slice(early)),
    ...written(ordered.flatMap(({ finish = [] }) => finish)),
    ...written(comments.map((row) => comment(row, units)).sort()),
    ...written(grants.flat()),
  ]
    .map((statement) => `${statement};\n`)
    .join("\n");
}

function cannotWrite(what: string, why: string): FlotillaError {
  return fault("unsupported", `Flotilla cannot write ${what} as SQL: ${why}.`);
}

function unitsOf(objects: readonly Found[]): Units {
  const columns = new Map<string | undefined, Found[]>();
  for (const column of objects.filter(({ kind }) => kind === "column")) {
    columns.set(column.facts.on, [...(columns.get(column.facts.on) ?? []), column]);
  }
  const units = objects.flatMap((found): Unit[] => {
    const { kind, name, facts } = found;
    if (facts.obstacle) throw cannotWrite(`${kind} ${name}`, facts.obstacle);
    const own = kind === "table" ? (columns.get(facts.ref) ?? []) : [];
    own.sort((a, b) => Number(a.facts.position) - Number(b.facts.position));
    const written = WRITERS[kind]?.(found, own);
    return written ? [{ ...written, found, columns: own, needs: new Set() }] : [];
  });
  const place = ({ stage, found: { table, name, kind } }: Unit): string =>
    [STAGES.indexOf(stage), table ?? name, table ? kind : "", name].join("\0");
  units.sort((a, b) => (place(a) < place(b) ? -1 : 1));
  return new Map(units.map((unit) => [unit.found.facts.id ?? "", unit]));
}

/** Fills in what each unit needs, and refuses anything in the target that no unit accounts for. */
function link(units: Units, links: Rows["rows"]): void {
  const owners = new Map<string, string>();
  for (const [id, description, type, other, implied, obstacle] of links) {
    if (obstacle) throw cannotWrite(description ?? "", obstacle);
    if (!id || units.has(id)) continue;
    if (implied !== "t") throw cannotWrite(description ?? "", "it does not know this kind of object");
    if (other && other !== id && (type === "i" || (type === "a" && !owners.has(id)))) owners.set(id, other);
  }
  const unitOf = (id: string | null | undefined): Unit | undefined =>
    id ? (units.get(id) ?? unitOf(owners.get(id))) : undefined;
  for (const [id, , type, other] of links) {
    const [unit, needed] = [unitOf(id), unitOf(other)];
    if (!unit || !needed || unit === needed || type === "S") continue;
    // A sequence is tied to its column last of all.
    if (unit.found.kind === "sequence") continue;
    // A partition's index comes before its table's, which takes it over. Its copy of a trigger comes after.
    if (type === "P" && unit.stage === "indexes") needed.needs.add(unit);
    else unit.needs.add(needed);
  }
}

function inOrder(units: Units): Unit[] {
  const rank = new Map([...units.values()].map((unit, index) => [unit, index]));
  const started = new Set<Unit>();
  const done = new Set<Unit>();
  const visit = (unit: Unit): void => {
    if (done.has(unit)) return;
    if (started.has(unit)) throw cannotWrite(`${unit.found.kind} ${unit.found.name}`, "what it needs needs it in turn");
    started.add(unit);
    for (const needed of [...unit.needs].sort((a, b) => (rank.get(a) ?? 0) - (rank.get(b) ?? 0))) visit(needed);
    done.add(unit);
  };
  for (const unit of units.values()) visit(unit);
  return [...done];
}

function comment([id, description, text, label]: Rows["rows"][number], units: Units): string {
  const subject = label ?? units.get(id ?? "")?.label;
  if (!subject) throw cannotWrite(`the comment on ${description}`, "that object is made as a part of another");
  return `COMMENT ON ${subject} IS ${literal(text)}`;
}

/**
 * Gives a function that rewrites a statement which names the home schema, to name the one that it runs in. `public`
 * stays in a body: every database has it, and a tenant's migration that says it means it.
 */
function portable(objects: readonly Found[], { schema }: Home): (statement: string) => string {
  const isTenant = schema !== "public";
  const marked = requalifier(objects, schema, `${HOME_MARK}.`);
  const home = `'${schema.replaceAll("'", "''")}'`;
  const ownPath = (line: string, list: string): string => {
    if (list === `${isTenant ? home : "'$user'"}, 'public'`) return " SET search_path FROM CURRENT";
    return isTenant ? line.replace(/'(?:[^']|'')*'/g, (name) => (name === home ? HOME_MARK : name)) : line;
  };
  return (statement) => {
    const sql = (isTenant ? marked(statement) : statement).replace(SEARCH_PATH, ownPath);
    if (!sql.includes(HOME_MARK)) return sql;
    const filled = `replace(${dollarQuoted(sql, "sql")}, '${HOME_MARK}', quote_ident(current_schema()))`;
    return `DO ${dollarQuoted(` BEGIN EXECUTE ${filled}; END `, "do")}`;
  };
}

function dollarQuoted(text: string, tag: string): string {
  return text.includes(`$${tag}`) ? dollarQuoted(text, `${tag}_`) : `$${tag}$${text}$${tag}$`;
}
