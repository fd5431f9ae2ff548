import type { Fact } from "./catalogue.ts";

const HOUR_S = 3600;
const DAY_S = 24 * HOUR_S;
const UNIT_S: Readonly<Record<string, number>> = { SECOND: 1, MINUTE: 60, HOUR: HOUR_S };
/** A start that lies further ahead than this is no "first of next month". */
const FAR_AHEAD_S = 32 * DAY_S;
const WEEKDAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/**
 * When an event runs, in words that do not depend on when it was made. The catalogue has a time where the migration had
 * `NOW() + INTERVAL 1 HOUR`, or nothing at all, so only a time that looks chosen counts: one on a whole minute, and
 * not whole hours after the event was made.
 */
export function scheduleOf(
  event: Fact,
  nowMs: number,
): { schedule: Record<string, string | undefined>; mayHaveEnded: boolean } {
  const now = nowMs / 1000;
  const chosen = (time: string | undefined): string | undefined => {
    const follows = (made: string | undefined): boolean => (secondsOf(time) - secondsOf(made)) % HOUR_S === 0;
    return secondsOf(time) % 60 === 0 && !follows(event.created) && !follows(event.last_altered) ? time : undefined;
  };
  const last = event.execute_at ?? event.ends;
  const starts = chosen(event.starts);
  const schedule = {
    every: event.interval_value && `${event.interval_value} ${event.interval_field}`,
    starts: starts && (secondsOf(starts) > now + FAR_AHEAD_S ? starts : phaseOf(starts, event)),
    [event.execute_at ? "at" : "ends"]: last && (chosen(last) ?? "a time that was worked out"),
  };
  // The times are in the event's own zone, which is less than a day from UTC.
  const isAhead = chosen(last) !== undefined && secondsOf(last) > now + DAY_S;
  return { schedule, mayHaveEnded: last !== undefined && !isAhead };
}

/** The part of a start that decides the later runs. */
function phaseOf(starts: string, { interval_value, interval_field = "" }: Fact): string {
  const [seconds, time] = [secondsOf(starts), starts.slice(11, 16)];
  if (interval_field === "WEEK") return `${WEEKDAYS[new Date(seconds * 1000).getUTCDay()]} at ${time}`;
  if (/^(MONTH|QUARTER|YEAR)/.test(interval_field)) return `day ${Number(starts.slice(8, 10))} at ${time}`;
  const interval = Number(interval_value) * (UNIT_S[interval_field] ?? Number.NaN);
  const phase = interval < DAY_S ? (seconds % DAY_S) % interval : seconds % DAY_S;
  return `at ${new Date(phase * 1000).toISOString().slice(11, 19)}`;
}

function secondsOf(time: string | undefined): number {
  return Date.parse(`${time?.slice(0, 19).replace(" ", "T")}Z`) / 1000;
}
