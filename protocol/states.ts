/** The states of a history's entries. A plain list, so that a worker thread can check rows without loading zod. */
export const ENTRY_STATES = [
  "applied",
  /** Recorded without running: its condition held, or it is for another engine. */
  "skipped",
  /** Declared to be there already. */
  "baseline",
  /** Another tool applied it. */
  "adopted",
  /** A checkpoint ran in place of this migration and all before it. */
  "squashed",
  /** Not in effect here, though another tool's history may go on listing it. */
  "reverted",
  /** Applied, and its file was removed on purpose. */
  "retired",
  /** Stopped between two statements. */
  "partial",
  /** A statement whose outcome cannot be found out afterwards has started. */
  "running",
] as const;

/** Another tool's table matters until a history has entries of its own that owe that table nothing. */
export function heedsOtherTools(entries: readonly { readonly state: string }[]): boolean {
  return (
    entries.length === 0 ||
    entries.some(({ state }) => state === "adopted" || state === "squashed" || state === "reverted")
  );
}
