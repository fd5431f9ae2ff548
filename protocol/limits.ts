const MIB = 1024 * 1024;

export const PROTOCOL_VERSION = 1;
export const HEARTBEAT_MS = 1000;

/** The longest line that either end of the pipe accepts, in bytes. */
export const MAX_LINE_BYTES = 32 * MIB;
/** A longer script crosses the pipe in parts. JSON escapes can make a part six times larger. */
export const SCRIPT_PART_LENGTH = MIB / 16;
export const MAX_MIGRATION_BYTES = 100 * MIB;
export const MAX_TARGETS = 250_000;
