/**
 * What replication and online schema change tools keep in the database that they serve. `*` stands for any text, and
 * `TABLE` for the name of another table there.
 */
const TOOL_OBJECTS: Readonly<Record<string, readonly string[]>> = {
  "gh-ost": ["_*_gho", "_*_ghc", "_*_ghk", "_TABLE_del"],
  "pt-online-schema-change": ["_TABLE_new", "_TABLE_old", "pt_osc_*"],
  Spirit: ["_*_chkpnt", "_spirit_sentinel"],
  LHM: ["lhmn_*", "lhma_*", "lhmt_*"],
  OnlineSchemaChange: ["__osc_*"],
  Vitess: ["_vt_*", "_*_vrepl"],
  "AWS DMS": ["awsdms_*"],
  Debezium: ["debezium_signal", "debezium_heartbeat"],
  SymmetricDS: ["sym_on_*_for_*"],
};

const PATTERNS = Object.values(TOOL_OBJECTS)
  .flat()
  .map((glob) => new RegExp(`^${glob.replaceAll("*", ".+").replace("TABLE", "(.+?)(?:_\\d{14})?")}$`, "s"));

/** Whether a table or a trigger is named as such a tool names its own, in a database with these tables. */
export function isToolObject(name: string, tables: readonly string[]): boolean {
  return PATTERNS.some((pattern) => {
    const match = pattern.exec(name);
    const original = match?.[1];
    if (original === undefined) return match !== null;
    // If its name is taken, a copy gets one more underscore.
    return tables.includes(original) || tables.includes(original.replace(/^_+/, ""));
  });
}
