/** How long the waits last that no setting governs, in milliseconds. docs/rollouts.md lists them. */
export const DEADLINES = {
  /** How often a connection is looked at. */
  tickMs: 1000,
  /** After this long with an answer due and no traffic, the server is asked about the session. */
  quietMs: 10_000,
  /** The time that the server has for that question. */
  askMs: 10_000,
  /** An answer may be on its way, so a session that is found idle is asked about again after this long. */
  confirmMs: 5000,
  /** A server that has answered nothing at all for this long is given up. */
  silentMs: 45_000,
  /** The longest that a large statement may take to drain from the network's buffers, where we cannot see it move. */
  drainMs: 80_000,
  /** PostgreSQL ends a session of ours that has waited this long for us, which makes room to ask about it. */
  idleMs: 60_000,
  /** How long a full server is tried, while none of our own connections is at work on it. */
  fullMs: 30_000,
  /** For a module's import, unless --timeout is given. */
  loadMs: 30_000,
  /** A wait that has no deadline is announced this often. */
  announceMs: 10_000,
};
