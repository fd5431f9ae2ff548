import type { Dialect, Rule, Traits } from "../kit/dialect.ts";
import { tokensOf } from "../kit/tokens.ts";
import { arrange } from "./arrange.ts";
import { buildsIndex, INDEX_REASON } from "./indexes.ts";
import { lexicon, outline } from "./lexicon.ts";

const RECORDS: Traits = { tag: "records" };
const TOUCHES_RECORDS = /\b(SELECT|CREATE|INSERT|UPSERT|UPDATE|DELETE|RELATE|REMOVE TABLE|FN : :)(?= )/;
const BEFORE_NAME = /^(INDEX|OVERWRITE|EXISTS|ON|TABLE|FIELDS|COLUMNS|ANALYZER|WHERE|[,.$])$/i;

/** A build in the background would end with the run, after the migration was recorded. So it is waited for. */
function waitedFor(sql: string): Traits {
  const tokens = tokensOf(sql, lexicon);
  let text = sql;
  let inIndex = false;
  for (const [at, { value, start }] of tokens.entries()) {
    const before = tokens[at - 1]?.value ?? "";
    if (/^(DEFINE|REBUILD|;)$/i.test(before)) inIndex = /^INDEX$/i.test(value);
    if (!inIndex || !/^CONCURRENTLY$/i.test(value) || BEFORE_NAME.test(before)) continue;
    text = text.slice(0, start) + " ".repeat(value.length) + text.slice(start + value.length);
  }
  return text === sql ? {} : { replacement: text };
}

/** A block, a branch or a loop, which may hold statements of any kind. */
function compound(sql: string): Traits {
  if (!buildsIndex(sql)) return RECORDS;
  const words = outline(sql);
  return TOUCHES_RECORDS.test(words) || /\b(DEFINE INDEX OVERWRITE|REBUILD INDEX) /.test(words)
    ? { refusal: `Build this index in a statement of its own. ${INDEX_REASON}` }
    : { tag: "index", ...waitedFor(sql) };
}

const rules: readonly Rule[] = [
  [/^BEGIN\b/, { control: "begin" }],
  [/^COMMIT\b/, { control: "commit" }],
  [/^CANCEL\b/, { refusal: "A migration cannot cancel itself. It would be recorded as applied." }],
  [/^USE /, { tag: "use" }],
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
