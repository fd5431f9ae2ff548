import { DAYS_MARK } from "../../../protocol/dump.ts";
import type { ClockRule } from "../../kit/clock.ts";
import { outlineName } from "../scratch/outline.ts";
import { type Names, subjectOf } from "./carried.ts";
import type { Source } from "./sources.ts";

const DAYS = `make_interval(days => ${DAYS_MARK})`;
const alone = (pattern: string): RegExp => new RegExp(`(?<![\\w."$]|\\bas\\s+)(?:${pattern})(?![\\w"$])`, "gi");
const DAY_WORD = "'(?:now|today|tomorrow|yesterday)'";
const TIME_TYPE = "(?:date|timestamptz|timestamp(?:\\s+with(?:out)?\\s+time\\s+zone)?)";
const typedWord = (type: string): string =>
  `(?<!')(?:${DAY_WORD}(?:::text)?\\s*::\\s*${type}|${type}\\s+${DAY_WORD}|cast\\s*\\(\\s*${DAY_WORD}\\s+as\\s+${type}\\s*\\))`;

export const CLOCK_RULES: readonly ClockRule[] = [
  [alone(`current_date|${typedWord("date")}`), `($& + (${DAYS_MARK}))`],
  [
    alone(
      [
        "(?:pg_catalog\\.)?(?:now|(?:transaction|statement|clock)_timestamp)\\s*\\(\\s*\\)",
        "(?:current_timestamp|localtimestamp)(?:\\s*\\(\\s*\\d\\s*\\))?",
        "age\\s*\\([^(),]*'[^(),]*\\)",
        typedWord(`(?!date)${TIME_TYPE}`),
      ].join("|"),
    ),
    `($& + ${DAYS})`,
  ],
];

const LOGIN_WORD = /\b(current_user|session_user|current_role|getpgusername)\b|(select|default|[(,=]) user (?!mapping)/;
const TARGET_WORD = "(current_(schema|database|catalog|user|role)|session_user)( \\( \\))?( : : \\w+)?";
/** No scratch database has a real target's name, so a replay never takes the branch that such a test opens. */
const TESTS_TARGET = new RegExp(
  `\\b${TARGET_WORD} ([=<>!~*] |not |like |ilike |in |when |any |array |[([] )+'|' (= |< > |! = )${TARGET_WORD}`,
);
const READS = /\b(?:from|join|using|update) (?:only )?(?:(\S+) \. )?([^\s(';]+)(?! \()/g;
const LINE_SHOWN = 160;

export interface Evidence {
  /** The dump, with rows. */
  readonly dump: string;
  readonly login: string;
  /** The days around the server's, as it prints them. */
  readonly days: readonly string[];
  readonly tenant: Names | undefined;
}

/**
 * Values that every replay on one server gets alike, and a real target does not: the login's name, a day that the parser
 * has worked out, and whatever depends on a target's name, its settings or its shared rows. `dumped` are the statements
 * whose effects the dump stands for.
 */
export function frozenIn(dumped: readonly Source[], { dump, login, days, tenant }: Evidence): string[] {
  const written = dumped.map(({ sql }) => sql.replace(/--.*/g, "")).join("\n");
  const lines = dump.split("\n");
  const linesWith = (...patterns: readonly RegExp[]): string[] => {
    const telling = patterns.find((pattern) => !pattern.test(written));
    return telling ? lines.filter((line) => telling.test(line)) : [];
  };
  const name = login.replace(/[^\p{L}\p{N}_]/gu, ".");
  const usesLogin = dumped.some(({ outline }) => LOGIN_WORD.test(outline));
  const filled = new Set([...dump.matchAll(/^INSERT INTO "?([^"\s]+)/gm)].map(([, table = ""]) => outlineName(table)));
  const running = dumped.filter(
    ({ outline, script }) => !/^(create (?!table \S+ as )|alter )/.test(outline) && !script.checkpoint,
  );
  return [
    ...(usesLogin ? linesWith(new RegExp(`(?<![a-z\\d])${name}(?![a-z\\d])`, "i"), new RegExp(`'${name}'`)) : []),
    ...(new RegExp(DAY_WORD, "i").test(written) ? days.flatMap((day) => linesWith(new RegExp(day))) : []),
    ...running
      .filter((source) => dependsOnTarget(source) || (tenant && copiesSharedRows(source, tenant, filled)))
      .map(({ sql, script }) => `Migration ${script.migration}: ${sql.replace(/\s+/g, " ").slice(0, LINE_SHOWN)}`),
  ];
}

function dependsOnTarget({ reached, outline, sql }: Source): boolean {
  const storesSetting = outline.startsWith("insert ") && /\bcurrent_setting\s*\(\s*'\w+\.|\binet_server_/i.test(sql);
  return storesSetting || (reached.length > 0 && TESTS_TARGET.test(outline));
}

/** A real tenant would get the shared rows of its own day. A join with one of its empty tables gives none on any day. */
function copiesSharedRows(
  { outline, reached }: Source,
  { home, outside }: Names,
  filled: ReadonlySet<string>,
): boolean {
  if (reached.length === 0 || !/\b(insert into|update|delete from|merge into|create table) /.test(outline))
    return false;
  const tables = [...outline.matchAll(READS)].map(([, schema, name = ""]) => ({
    name,
    isShared: outside.has(name) && (schema !== undefined || !home.has(name)),
  }));
  const subject = outline.startsWith("insert ") ? subjectOf(outline)?.name : undefined;
  const isEmpty = ({ name, isShared }: (typeof tables)[number]): boolean =>
    !isShared && name !== subject && home.has(name) && !filled.has(name);
  return tables.some(({ isShared }) => isShared) && !tables.some(isEmpty);
}
