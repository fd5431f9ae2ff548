import type { CatalogRow } from "../connection/catalog.ts";
import type { InspectedObject } from "./inspect.ts";

const DAY_S = 86_400;
const YEAR_S = 367 * DAY_S;
const UNIT_S: Readonly<Record<string, number>> = { SECOND: 1, MINUTE: 60, HOUR: 3600 };
const WEEKDAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/**
 * When an event runs. The catalogue has a time where the migration had `NOW() + INTERVAL 1 HOUR`, `CURRENT_DATE` or
 * nothing at all. So each time of day and each day is an object of its own, which is not compared if it may follow from
 * the moment at which the event was made. A whole minute that a migration spells out is compared whole.
 */
export function scheduleOf(event: CatalogRow, nowMs: number): { parts: InspectedObject[]; mayHaveEnded: boolean } {
  const now = nowMs / 1000;
  const table = `event ${event.event_name}`;
  const parts: InspectedObject[] = [];
  const add = (name: string, traits: InspectedObject["traits"], mayFollow: boolean): void => {
    parts.push({ kind: "schedule", table, name, traits, counts: mayFollow ? "never" : undefined });
  };
  const addSpelt = (time: string, of: string): void => {
    const { isRound, followsClock } = classifyTime(time, event);
    const counts = isRound && !followsClock ? "named" : "never";
    for (const name of spellingsOf(time)) parts.push({ kind: "time", table: of, name, traits: {}, counts });
  };
  const { starts, interval_value, interval_field = "" } = event;
  if (starts !== undefined) {
    const { time, isRound, followsClock, followsDay } = classifyTime(starts, event);
    const interval = Number(interval_value) * (UNIT_S[interval_field] ?? DAY_S);
    const phase = new Date(((time % DAY_S) % (interval || DAY_S)) * 1000).toISOString().slice(11, 19);
    const postponed = time > now + YEAR_S ? "by over a year" : undefined;
    add("start", { starts: isRound ? `at ${phase}` : "on no round minute", postponed }, followsClock);
    addSpelt(starts, table);
    const date = new Date(time * 1000);
    if (interval_field === "WEEK") add("day", { runs: WEEKDAYS[date.getUTCDay()] }, followsDay);
    if (/^(MONTH|QUARTER|YEAR)/.test(interval_field)) add("day", { runs: `on day ${date.getUTCDate()}` }, followsDay);
  }
  const last = event.execute_at ?? event.ends;
  if (last === undefined) return { parts, mayHaveEnded: false };
  const { time, followsDay } = classifyTime(last, event);
  add("last run", { at: last }, followsDay);
  // The times are in the event's own zone, which is less than a day from UTC.
  const isAhead = time >= now + DAY_S;
  // It does not belong to the event, so it is still missed where the event is excused.
  if (isAhead) addSpelt(last, `the end of ${table}`);
  return { parts, mayHaveEnded: followsDay || !isAhead };
}

/** The strings in which a migration can give a time. Their quotes keep a date in a comment from passing for one. */
function spellingsOf(time: string): string[] {
  const whole = time.slice(0, 19);
  const shorter = [whole.replace(/:00$/, ""), whole.replace(/ 00:00:00$/, "")];
  return [...new Set([whole, ...shorter])].map((text) => `'${text}'`);
}

/** Whether a time's hour and minute, and whether its day, may have been worked out when the event was made. */
function classifyTime(
  text: string,
  { created, last_altered }: CatalogRow,
): { time: number; isRound: boolean; followsClock: boolean; followsDay: boolean } {
  const time = secondsOf(text);
  const made = [created, last_altered].map(secondsOf).filter((moment) => time > moment - 2 * DAY_S);
  const isRound = time % 60 === 0 && !made.includes(time);
  const dayOfMonth = (seconds: number): number => new Date(seconds * 1000).getUTCDate();
  return {
    time,
    isRound,
    followsClock: isRound && made.some((moment) => moment % 60 === 0 && time < moment + YEAR_S),
    followsDay: !isRound || made.some((moment) => time < moment + YEAR_S || dayOfMonth(time) === dayOfMonth(moment)),
  };
}

function secondsOf(time: string | undefined): number {
  return Date.parse(`${time?.slice(0, 19).replace(" ", "T")}Z`) / 1000;
}
