import { DAYS_MARK, type Dumped, type Replayed } from "../../../protocol/dump.ts";
import { type ClockRule, lateClock } from "../../kit/clock.ts";
import { scan } from "../../kit/scanner.ts";
import { tokensOf, unquote } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { dialect, lexicon } from "../dialect.ts";
import { dumpDatabase, dumpStatistics } from "./dump.ts";

const LATER = `(julianday() + (${DAYS_MARK}))`;
const FUNCTION = "(?<![\\w.])(?:date|time|datetime|julianday|unixepoch)\\s*\\(\\s*";
const FORMAT = `(?<![\\w.])strftime\\s*\\(\\s*(?:'[^']*'|"[^"]*")\\s*`;
const keyword = (word: string): RegExp => new RegExp(`(?<![\\w."\`[])${word}(?![\\w"\`\\]])`, "gi");

/** With no time given, a function takes the present one. */
const CLOCK_RULES: readonly ClockRule[] = [
  [new RegExp(`(?<!new\\s+)(${FUNCTION})(?=\\))`, "gi"), `$1${LATER}`],
  [new RegExp(`(${FORMAT})(?=\\))`, "gi"), `$1, ${LATER}`],
  [new RegExp(`(${FUNCTION}|${FORMAT},\\s*|\\btimediff\\s*\\((?:[^(),]*,)?\\s*)(['"])now\\2`, "gi"), `$1${LATER}`],
  [keyword("current_date"), `(date${LATER})`],
  [keyword("current_timestamp"), `(datetime${LATER})`],
];

/** The pragmas that a file keeps, with the values that a new one has. */
const USUAL: Readonly<Record<string, RegExp>> = {
  page_size: /^4096$/,
  auto_vacuum: /^(0|none)$/,
  journal_mode: /^(delete|truncate|persist)$/,
  application_id: /^0$/,
  user_version: /^0$/,
};

/** A checkpoint of the scripts that have run on a scratch database. */
export function checkpointOf(db: Connection, historyTable: string, replayed: Replayed): Dumped {
  const sql = [restatedPragmas(replayed), dumpDatabase(db, historyTable, true), dumpStatistics(db, historyTable)]
    .filter(Boolean)
    .join("\n");
  return { sql, clock: lateClock(replayed, CLOCK_RULES) };
}

/** A dump leaves out a usual value, but an application may have given its new file another, such as WAL, which a migration sets back. */
function restatedPragmas({ scripts }: Replayed): string {
  const values = new Map<string, string>();
  for (const { text, options } of scripts.filter(({ options }) => !options.module)) {
    for (const { start, end } of scan(text, dialect, options)) {
      const words = tokensOf(text.slice(start, end), lexicon, 6).map((token) => unquote(token).toLowerCase());
      const [, name, value] = /^pragma (?:main \. )?(\w+) [=(] (\S+)/.exec(words.join(" ")) ?? [];
      if (name && value) values.set(name, value);
    }
  }
  return Object.entries(USUAL)
    .filter(([name, usual]) => usual.test(values.get(name) ?? ""))
    .map(([name]) => `PRAGMA ${name} = ${values.get(name)};\n`)
    .join("");
}
