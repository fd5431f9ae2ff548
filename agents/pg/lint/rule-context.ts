import type { ColumnDef, Constraint, TypeName } from "libpg-query";
import { quoteName } from "../../kit/tokens.ts";
import { type Change, treeIn, trees, within, wordsOf } from "./changes.ts";
import { constraintsOf, type KnownSchema, type Name, relationOf, type Table } from "./known-schema.ts";

/** A change, with what most rules ask about it. */
export interface RuleContext extends Change {
  readonly known: KnownSchema;
  /** The table that it is about, and its name as SQL. */
  readonly table?: Table;
  readonly name: string;
  /** The column that it adds, and the constraints that it adds, with that column or alone. */
  readonly added?: ColumnDef;
  readonly constraints: readonly Constraint[];
}

/** Nothing, if the change is to a table that the same script created. */
export function contextOf(change: Change, known: KnownSchema): RuleContext | undefined {
  const relation = relationOf(change.tree);
  const table = relation && known.tableOf(relation);
  if (known.isNew(table)) return undefined;
  const { ColumnDef, Constraint } = treeIn(change.clause?.def);
  const added = change.clause?.subtype === "AT_AddColumn" ? ColumnDef : undefined;
  const alone = Constraint && change.clause?.subtype === "AT_AddConstraint" ? [Constraint] : [];
  const constraints = [...alone, ...constraintsOf(added)];
  return { ...change, known, table, name: relation ? shown(relation) : "the tables", added, constraints };
}

const RESERVED =
  /^(all|and|any|array|as|asc|both|case|cast|check|column|constraint|create|default|desc|distinct|do|else|end|false|fetch|for|foreign|from|full|grant|group|having|in|into|is|join|left|like|limit|not|null|offset|on|only|or|order|primary|references|right|select|table|then|to|true|union|unique|user|using|when|where|window|with)$/;

export function ident(name = ""): string {
  return /^[a-z_][a-z\d_]*$/.test(name) && !RESERVED.test(name) ? name : quoteName(name);
}

export function shown({ schemaname, relname }: Name): string {
  return schemaname ? `${ident(schemaname)}.${ident(relname)}` : ident(relname);
}

/** Those of the tables that were there before this script, as a list for a sentence. */
export function existing({ known }: RuleContext, names: readonly Name[]): string {
  return names
    .filter((name) => !known.isNew(known.tableOf(name)))
    .map(shown)
    .join(", ");
}

export function constraintOf({ constraints }: RuleContext, ...kinds: readonly string[]): Constraint | undefined {
  return constraints.find(({ contype }) => kinds.some((kind) => contype === `CONSTR_${kind}`));
}

/** Whether the server can tell without a scan that a column has no NULL. */
export function isRequired({ table }: RuleContext, column: string): boolean {
  const checks = [...(table?.checks.values() ?? [])];
  return !!table?.columns.get(column)?.notNull || checks.some((each) => each.valid && each.required.includes(column));
}

/** Built-in functions that are not volatile. Any other is, unless a script has declared otherwise. */
const NON_VOLATILE =
  /^(now|(transaction|statement)_timestamp|timezone|date_(trunc|part)|extract|current_(setting|schema|database)|(pg_current_xact_id|txid_current)|to_\w+|make_\w+|jsonb?_\w+|array_\w+|string_to_array|lower|upper|concat(_ws)?|md5|sha\d+|(en|de)code|repeat|replace|substr(ing)?|[blr]trim|length|abs|round|floor|ceil|format|\w+range)$/;

/** Whether a new column's value must be worked out for each row. */
export function fillsEachRow(context: RuleContext): boolean {
  const calls = within(constraintOf(context, "DEFAULT"), "FuncCall").map(({ funcname }) => wordsOf(funcname).at(-1));
  return (
    /^(small|big)?serial[248]?$/.test(typeOf(context.added?.typeName).name) ||
    constraintOf(context, "IDENTITY", "GENERATED") !== undefined ||
    calls.some((name = "") => !NON_VOLATILE.test(name) && !context.known.routine(name)?.nonVolatile)
  );
}

function typeOf(type: TypeName | undefined): { name: string; limits: number[] } {
  const name = `${wordsOf(type?.names).at(-1)}${type?.arrayBounds ? "[]" : ""}`;
  return { name, limits: trees(type?.typmods).map(({ A_Const }) => (A_Const?.ival ? (A_Const.ival.ival ?? 0) : NaN)) };
}

/** Whether every stored value is one of the new type as it is, so that only the catalog changes. */
export function onlyWidens(before: TypeName | undefined, after: TypeName | undefined): boolean {
  if (!before) return false;
  const [from, to] = [typeOf(before), typeOf(after)];
  if (from.name === to.name && `${from.limits}` === `${to.limits}`) return true;
  if (to.limits.length === 0 && /^(varchar text|text varchar|cidr inet)$/.test(`${from.name} ${to.name}`)) return true;
  if (from.name !== to.name || !/^(varchar|varbit|numeric|time(stamp)?(tz)?)$/.test(to.name)) return false;
  const [size = Infinity, scale = 0] = from.limits;
  const [newSize, newScale = 0] = to.limits;
  return newSize === undefined || (newSize >= size && newScale === scale);
}
