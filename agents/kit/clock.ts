import { DAYS_MARK, type Replayed } from "../../protocol/dump.ts";

/** A way to read the clock, and a replacement for it that reads it `DAYS_MARK` days later. */
export type ClockRule = readonly [reading: RegExp, later: string];

const LATER = `(Date.now() + (${DAYS_MARK}) * 864e5)`;
const IN_CODE: readonly ClockRule[] = [
  [/\bDate\.now\(\s*\)/g, LATER],
  [/\bnew Date(\(\s*\)|(?![\w\s]*\())/g, `new Date${LATER}`],
];

/**
 * `Dumped.clock` for these scripts. Bodies, strings and defaults are changed too, so the clock is late by whichever road
 * it is read. A rule's replacement has no quotes, since it may land inside a string.
 */
export function lateClock({ scripts }: Replayed, rules: readonly ClockRule[]): Record<string, string> {
  const changed = scripts.flatMap(({ hash, text, options }) => {
    const later = [...(options.module ? IN_CODE : []), ...rules].reduce((all, rule) => all.replace(...rule), text);
    return later === text ? [] : [[hash, later]];
  });
  return Object.fromEntries(changed);
}
