import type { Failure } from "../../../protocol/model.ts";
import { FOREIGN_WRITE } from "./definitions.ts";
import { START } from "./outline.ts";

const statement = (pattern: string): RegExp => new RegExp(`${START}(?:${pattern})`);
const call = (...names: readonly string[]): RegExp => new RegExp(`\\b(?:${names.join("|")}) \\(`);

/** What reaches beyond the database at once, so that no rollback undoes it, and the server keeps no trace to ask for. */
const IRREVERSIBLE: readonly (readonly [pattern: RegExp, action: string])[] = [
  [statement("alter system "), "change the server's configuration"],
  [statement("(create|drop) database |alter database \\S+ set tablespace "), "create, move or drop a database"],
  [statement("(create|drop) tablespace "), "create or drop a tablespace"],
  [statement("(create|alter|drop) subscription "), "change a subscription"],
  [statement("(commit|rollback) prepared |prepare transaction "), "prepare or end a transaction of two phases"],
  [statement("copy [^;]*?\\b(to|from) program\\b"), "run a program on the server"],
  [statement("copy [^;]*?\\bto ['%]"), "write a file on the server"],
  [call("lo_export", "pg_file_(write|rename|unlink)"), "write a file on the server"],
  [call("dblink(_(exec|connect|connect_u|open|send_query))?"), "run SQL in another database, through dblink"],
  [call("schedule_in_database"), "schedule a job in another database"],
  [new RegExp(`^${FOREIGN_WRITE}$`), FOREIGN_WRITE],
  [call("pg_(terminate|cancel)_backend"), "interrupt other sessions"],
  [
    call(
      "pg_(create|copy)_(physical|logical)_replication_slot",
      "pg_(drop_replication_slot|replication_slot_advance|logical_slot_get(_binary)?_changes)",
      "pg_replication_origin_(create|drop|advance)",
    ),
    "change a replication slot or origin",
  ],
  [
    call(
      "pg_(reload_conf|rotate_logfile|promote|switch_wal|create_restore_point|backup_start|start_backup)",
      "pg_(wal_replay_(pause|resume)|stat_reset_(shared|slru|replication_slot)|stat_statements_reset)",
    ),
    "act on the whole server",
  ],
  [/\blanguage (plpython\d?u|plperlu|pltclu|plsh|plr)\b/, "run code in an untrusted language"],
];

/** Statements that may change what the server keeps for all its databases. */
const SERVER_WIDE = statement(
  [
    "(create|alter|drop) (role|user(?! mapping)|group|database|tablespace) ",
    "(reassign|drop) owned ",
    "(comment|security label( for \\S+)?) on (role|database|tablespace) ",
    "(grant|revoke) [^;]*? on (database|tablespace|parameter) (?!to |from |, )",
    "(grant|revoke) (?![^;]*\\bon\\b)[^;]*\\b(to|from) ",
    "(insert into|update|delete from) (pg_catalog \\. )?pg_(authid|auth_members|database|db_role_setting|tablespace)\\b",
  ].join("|"),
);

export function irreversibleAction(outlines: readonly string[]): string | undefined {
  return IRREVERSIBLE.find(([pattern]) => outlines.some((outline) => pattern.test(outline)))?.[1];
}

export function isServerWide(outline: string): boolean {
  return SERVER_WIDE.test(outline);
}

/** The roles whose passwords these outlines may set. */
export function passwordHolders(outlines: readonly string[]): string[] {
  return outlines.flatMap((outline) =>
    [...outline.matchAll(/\balter (?:role|user) (\S+) [^;]*\bpassword\b/g)].map(([, role = ""]) => role),
  );
}

export function refusal(action: string): Failure {
  return {
    code: "outside_schema",
    message: `The migration would ${action}, and a replay must change nothing outside its scratch database.`,
    hint: "Name a scratch server that holds nothing of value, and set `scratch_isolation = false` in flotilla.toml (in the library, `scratchIsolation: false`).",
  };
}

export const UNSEEN_SQL_REFUSAL: Failure = {
  code: "outside_schema",
  message:
    "The migration executes SQL that it does not spell out, and the scratch login may do what no rollback undoes.",
  hint: "Replay as a login of its own that has only CREATEDB and CREATEROLE. Or, if the scratch server holds nothing of value, set `scratch_isolation = false` in flotilla.toml (in the library, `scratchIsolation: false`).",
};
