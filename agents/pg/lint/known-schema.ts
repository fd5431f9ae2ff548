import type { AlterTableCmd, ColumnDef, Constraint, CreateFunctionStmt, RangeVar, TypeName } from "libpg-query";
import { getOrInsert } from "../../../protocol/collections.ts";
import { type Change, type Tree, treeIn, trees, within, wordsOf } from "./changes.ts";

export interface Column {
  type?: TypeName;
  notNull?: boolean;
  /** The script that added it, and whether it left every row NULL. */
  readonly createdIn?: number;
  readonly blank?: boolean;
}

export interface Table {
  /** The script that created it. One that no script did is taken to exist, with rows. */
  readonly createdIn?: number;
  readonly partitioned?: boolean;
  readonly columns: Map<string, Column>;
  /** By name, its CHECK constraints and the columns that they prove to have no NULL. */
  readonly checks: Map<string, { readonly required: readonly string[]; valid: boolean }>;
  /** The last script to update or delete its rows, and the last transaction to lock it against writes. */
  rowsChangedIn?: number;
  lockedIn?: string;
}

export interface Routine {
  /** The last script to define it. */
  readonly createdIn: number;
  /** Declared STABLE or IMMUTABLE. */
  readonly nonVolatile: boolean;
  readonly forTriggers: boolean;
}

export interface Name {
  readonly schemaname?: string;
  readonly relname?: string;
}

const keyOf = ({ schemaname = "public", relname }: Name): string => `${schemaname}.${relname}`;

export function constraintsOf(column: ColumnDef | undefined): Constraint[] {
  return trees(column?.constraints).flatMap((each) => each.Constraint ?? []);
}

export function droppedNames({ DropStmt }: Tree): Name[] {
  return trees(DropStmt?.objects).map(({ List, ObjectWithArgs }) => {
    const words = wordsOf(List?.items ?? ObjectWithArgs?.objname);
    return { schemaname: words.at(-2), relname: words.at(-1) };
  });
}

export function relationOf(tree: Tree): RangeVar | undefined {
  const { AlterTableStmt, IndexStmt, RenameStmt, UpdateStmt, DeleteStmt, AlterObjectSchemaStmt } = tree;
  const { ReindexStmt, ClusterStmt, RefreshMatViewStmt } = tree;
  const altering = AlterTableStmt ?? IndexStmt ?? RenameStmt ?? AlterObjectSchemaStmt;
  return (altering ?? UpdateStmt ?? DeleteStmt ?? ReindexStmt ?? ClusterStmt ?? RefreshMatViewStmt)?.relation;
}

/** What the scripts so far have made, as far as the rules need it. */
export class KnownSchema {
  /** The number of the script that is being read. */
  script = 0;
  readonly #tables = new Map<string, Table>();
  readonly #indexes = new Map<string, { readonly table: Table; readonly columns: readonly string[] }>();
  readonly #routines = new Map<string, Routine>();

  find(name: Name): Table | undefined {
    return this.#tables.get(keyOf(name));
  }

  index(name: Name): { readonly table: Table; readonly columns: readonly string[] } | undefined {
    return this.#indexes.get(keyOf(name));
  }

  /** The table of this name, or that of the index of this name. */
  tableOf(name: Name): Table | undefined {
    return this.index(name)?.table ?? this.find(name);
  }

  /** Made by this script, so no running code uses it. */
  isNew(thing: { readonly createdIn?: number } | undefined): boolean {
    return thing?.createdIn === this.script;
  }

  routine(name = ""): Routine | undefined {
    return this.#routines.get(name);
  }

  transactionOf({ statement }: Change): string {
    return `${this.script}/${statement.unit}`;
  }

  learn(change: Change): void {
    const { tree, clause } = change;
    this.#learnCreation(tree);
    if (/TABLE|VIEW/.test(tree.DropStmt?.removeType ?? ""))
      for (const name of droppedNames(tree)) this.#tables.delete(keyOf(name));
    const relation = relationOf(tree);
    if (!relation) return;
    const table = getOrInsert(this.#tables, keyOf(relation), () => ({ columns: new Map(), checks: new Map() }));
    const { IndexStmt: index, RenameStmt: rename } = tree;
    if (tree.UpdateStmt || tree.DeleteStmt) table.rowsChangedIn = this.script;
    if (index?.idxname) {
      const columns = trees(index.indexParams).map((each) => each.IndexElem?.name ?? "");
      this.#indexes.set(keyOf({ ...relation, relname: index.idxname }), { table, columns });
    }
    if (rename?.renameType === "OBJECT_COLUMN") move(table.columns, rename.subname ?? "", rename.newname ?? "");
    else if (rename && !rename.subname) {
      const renamed = rename.renameType === "OBJECT_INDEX" ? this.#indexes : this.#tables;
      move<unknown>(renamed, keyOf(relation), keyOf({ ...relation, relname: rename.newname }));
    }
    if (clause) this.#learnClause(table, clause);
    if (clause && clause.subtype !== "AT_ValidateConstraint") table.lockedIn = this.transactionOf(change);
  }

  #learnCreation({ CreateStmt, CreateTableAsStmt, SelectStmt, ViewStmt, CreateFunctionStmt: routine }: Tree): void {
    if (routine) this.#learnRoutine(routine);
    const name = CreateStmt?.relation ?? CreateTableAsStmt?.into?.rel ?? SelectStmt?.intoClause?.rel ?? ViewStmt?.view;
    const ifAbsent = (CreateStmt ?? CreateTableAsStmt)?.if_not_exists || ViewStmt?.replace;
    if (!name || (ifAbsent && this.#tables.has(keyOf(name)))) return;
    const partitioned = !!CreateStmt?.partspec;
    const table = { createdIn: this.script, partitioned, columns: new Map(), checks: new Map() };
    this.#tables.set(keyOf(name), table);
    for (const element of trees(CreateStmt?.tableElts)) this.#learnElement(table, element);
  }

  #learnRoutine({ funcname, options, returnType }: CreateFunctionStmt): void {
    const volatility = within(options, "DefElem").find(({ defname }) => defname === "volatility");
    const nonVolatile = volatility !== undefined && treeIn(volatility.arg).String?.sval !== "volatile";
    const forTriggers = wordsOf(returnType?.names).at(-1) === "trigger";
    this.#routines.set(wordsOf(funcname).at(-1) ?? "", { createdIn: this.script, nonVolatile, forTriggers });
  }

  #learnElement(table: Table, { ColumnDef: column, Constraint: constraint }: Tree): void {
    if (column?.colname && !table.columns.has(column.colname)) {
      const kinds = constraintsOf(column).map(({ contype }) => contype ?? "");
      const notNull = kinds.some((kind) => /NOTNULL|PRIMARY/.test(kind));
      const blank = !kinds.some((kind) => /DEFAULT|GENERATED/.test(kind));
      table.columns.set(column.colname, { type: column.typeName, notNull, createdIn: this.script, blank });
    }
    if (constraint?.contype === "CONSTR_CHECK") {
      const required = requiredBy(treeIn(constraint.raw_expr));
      table.checks.set(constraint.conname ?? "", { required, valid: !constraint.skip_validation });
    }
    if (constraint?.contype === "CONSTR_PRIMARY")
      for (const key of wordsOf(constraint.keys)) amend(table, key, { notNull: true });
  }

  #learnClause(table: Table, { subtype, name = "", def }: AlterTableCmd): void {
    const check = table.checks.get(name);
    if (subtype === "AT_AddColumn" || subtype === "AT_AddConstraint") this.#learnElement(table, treeIn(def));
    if (subtype === "AT_DropColumn") table.columns.delete(name);
    if (subtype === "AT_DropConstraint") table.checks.delete(name);
    if (subtype === "AT_ValidateConstraint" && check) check.valid = true;
    if (subtype === "AT_AlterColumnType") amend(table, name, { type: treeIn(def).ColumnDef?.typeName });
    if (subtype === "AT_SetNotNull") amend(table, name, { notNull: true });
    if (subtype === "AT_DropNotNull") amend(table, name, { notNull: false });
  }
}

function amend({ columns }: Table, name: string, change: Column): void {
  columns.set(name, { ...columns.get(name), ...change });
}

function move<T>(map: Map<string, T>, from: string, to: string): void {
  const value = map.get(from);
  map.delete(from);
  if (value) map.set(to, value);
}

function requiredBy({ NullTest, BoolExpr }: Tree): string[] {
  if (BoolExpr?.boolop === "AND_EXPR") return trees(BoolExpr.args).flatMap(requiredBy);
  return NullTest?.nulltesttype === "IS_NOT_NULL" ? wordsOf(treeIn(NullTest.arg).ColumnRef?.fields).slice(-1) : [];
}
