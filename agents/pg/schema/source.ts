/**
 * How to read one kind of object. Every field is SQL, over `target`, `history`, `member` and `relation` of the catalogue
 * query. A trait that is null is left out. Of the facts, `id` is the object's key in pg_depend, `ref` its name as SQL, and
 * `on` its table's.
 */
export interface Source {
  readonly kind: string;
  readonly from: string;
  readonly table?: string;
  readonly name: string;
  readonly traits: Readonly<Record<string, string>>;
  readonly facts?: Readonly<Record<string, string>>;
  /** See `SchemaObject`. */
  readonly counts?: string;
  /** By default, the comment on `facts.id`. */
  readonly comment?: string;
}

/** The types of columns that not every version's catalogue has. Each is read as `newer_NAME`, null on the others. */
export type Newer = Readonly<Record<string, string>>;

/** Rows `x` of a catalogue. OFFSET 0 keeps the planner to a lookup by index, whatever it guesses of the tenants. */
export function lookup(catalog: string, condition: string, newer: Newer = {}): string {
  const rows = `SELECT tableoid, * FROM ${catalog} WHERE ${condition} OFFSET 0`;
  const nulls = Object.entries(newer).map(([name, type]) => `NULL::${type} AS ${name}`);
  if (nulls.length === 0) return `LATERAL (${rows}) x`;
  // A name that the inner row lacks is looked for in the outer one.
  const columns = Object.keys(newer).map((name) => `${name} AS newer_${name}`);
  return `LATERAL (SELECT found.* FROM (SELECT ${nulls.join()}) absent,
    LATERAL (SELECT *, ${columns.join()} FROM (${rows}) present) found) x`;
}
export const inSchema = (catalog: string): string =>
  `(SELECT * FROM member WHERE classid = '${catalog}'::regclass) m, ${lookup(catalog, "oid = objid")}`;
export const onTable = (catalog: string, key: string, newer?: Newer): string =>
  `relation r, ${lookup(catalog, `${key} = r.oid`, newer)}`;

export const ID = "x.tableoid::regclass || ' ' || x.oid";
/** Of a row `x` of pg_proc. */
export const ARGUMENTS = "'(' || pg_get_function_identity_arguments(x.oid) || ')'";

export const when = (condition: string, value = "true"): string => `CASE WHEN ${condition} THEN ${value} END`;
export const since = (major: number): string => `(SELECT current_setting('server_version_num')::int >= ${major}0000)`;
export const collation = (oid: string, type: string): string =>
  when(`${oid} <> 0 AND ${oid} <> (SELECT typcollation FROM pg_type WHERE oid = ${type})`, `${oid}::regcollation`);
export const enabled = (column: string): string =>
  `CASE ${column} WHEN 'O' THEN 'true' WHEN 'D' THEN 'false' WHEN 'R' THEN 'replica' ELSE 'always' END`;
/** The name that the server gives a NOT NULL tells only what its table was called, or what version the server was, then. */
export const isChosenName = "conname !~ '_not_null[0-9]*$'";

const optionList = (list: string, condition: string): string =>
  when(
    `${list} IS NOT NULL`,
    `(SELECT string_agg(format('%s = %L', option_name, option_value), ', ' ORDER BY option_name COLLATE "C")
      FROM pg_options_to_table(${list}) WHERE ${condition})`,
  );
/** Some servers keep marks of their own among the options, such as `pg_attver`, which differ between equal objects. */
export const options = (list: string): string => optionList(list, "NOT starts_with(option_name, 'pg_')");
/** The options of a foreign-data wrapper's objects, but for those that may hold a secret. */
export const publicOptions = (list: string): string =>
  optionList(
    list,
    `option_name !~* 'pass|pwd|secret|token|key$|key_id|credential|auth|program'
      AND option_value !~* '(password|pwd) *=|://[^/]*@'`,
  );

/** Arguments for `concat_ws`: those of a catalogue's columns `prefix + name` that name a function. */
export const functionList = (prefix: string, names: readonly string[]): string =>
  names.map((name) => `'${name.toUpperCase()} = ' || nullif(${prefix}${name}::text, '-')`).join();
