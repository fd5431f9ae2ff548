import type { Dialect, Rule, Traits } from "../kit/dialect.ts";
import { tokensOf } from "../kit/tokens.ts";
import { arrange } from "./arrange.ts";
import { INDEX_REASON } from "./indexes.ts";
import { lexicon, outline } from "./lexicon.ts";

const RECORDS: Traits = { tag: "records" };
const TOUCHES_RECORDS = /\b(SELECT|CREATE|INSERT|UPSERT|UPDATE|DELETE|RELATE|REMOVE TABLE|FN : :)(?= )/;

/** A build in the background would end with the run, after the migration was recorded. So it is waited for. */
function waitedFor(sql: string): Traits {
  const tokens = tokensOf(sql, lexicon);
  const last = tokens.at(-1);
  const isClause =
    last?.value.toUpperCase() === "CONCURRENTLY" && !/^(FIELDS|COLUMNS|,)$/i.test(tokens.at(-2)?.value ?? "");
  return isClause ? { replacement: sql.slice(0, last.start).trimEnd() } : {};
}

/** A block, a branch or a loop, which may hold statements of any kind. */
function compound(sql: string): Traits {
  if (!/\bINDEX\b/i.test(sql)) return RECORDS;
  const words = outline(sql);
  if (!/\b(DEFINE|REBUILD) INDEX /.test(words)) return RECORDS;
  return TOUCHES_RECORDS.test(words) || /\b(DEFINE INDEX OVERWRITE|REBUILD INDEX) /.test(words)
    ? { refusal: `Build this index in a statement of its own. ${INDEX_REASON}` }
    : { tag: "index" };
}

const rules: readonly Rule[] = [
  [/^BEGIN\b/, { control: "begin" }],
  [/^COMMIT\b/, { control: "commit" }],
  [/^CANCEL\b/, { refusal: "A migration cannot cancel itself. It would be recorded as applied." }],
  [/^USE /, { refusal: "A migration cannot leave its database. The target's URL names it." }],
  [/^OPTION /, { refusal: "SurrealDB does not take OPTION in a migration's transaction." }],
  [/^DEFINE INDEX /, (sql) => ({ tag: "index", ...waitedFor(sql) })],
  [/^REBUILD /, (sql) => ({ outside: true, recovery: "rerun", ...waitedFor(sql) })],
  [/^DEFINE ANALYZER /, { tag: "analyzer" }],
  // A view is filled as it is defined.
  [/^DEFINE TABLE /, (sql) => (/ AS (\( )?SELECT /.test(outline(sql)) ? RECORDS : {})],
  [/^DEFINE PARAM /, (sql) => (TOUCHES_RECORDS.test(outline(sql)) ? RECORDS : {})],
  [/^REMOVE TABLE /, RECORDS],
  [/^(DEFINE|ALTER|REMOVE|INFO) /, {}],
  [/^/, compound],
];

export const dialect: Dialect = { lexicon, rules, arrange };
