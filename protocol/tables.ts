export const DEFAULT_HISTORY_TABLE = "flotilla_history";
/** Seeds have a history of their own, so that a lost answer never makes one run twice in a run. */
export const SEEDS_TABLE = "flotilla_seeds";
/** Starts the name of every scratch database on a server. */
export const SCRATCH_PREFIX = "flotilla_scratch_";

/** The tables that Flotilla itself keeps in a target whose history table has this name. Any other is the user's. */
export function ownTables(history: string): string[] {
  return [...new Set([history, DEFAULT_HISTORY_TABLE, SEEDS_TABLE])];
}
