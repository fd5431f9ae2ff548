import type { Edit } from "../../kit/edits.ts";
import { itemsOf, outermost, outlineOf, type Word } from "./words.ts";

/** What stands before a statement, in an outline. */
const START = "(?:^|(?<!\\S)(?:;|:|BEGIN|ATOMIC|THEN|ELSE|DO|LOOP|REPEAT|FOR) )";
const statement = (...patterns: string[]): RegExp => new RegExp(`${START}(?:${patterns.join("|")})(?!\\S)`);
const anywhere = (pattern: string): RegExp => new RegExp(`(?<!\\S)(?:${pattern})(?!\\S)`);

const LOCAL_ENGINE =
  /^(DEFAULT|InnoDB|MyISAM|Aria|Maria|MEMORY|HEAP|CSV|ARCHIVE|BLACKHOLE|MERGE|MRG_MyISAM|RocksDB|TokuDB)$/i;
const REMOTE_ENGINE = /^(FEDERATED|CONNECT|SPIDER|S3|SPHINX)$/i;
const CHARACTERISTIC =
  /^(COMMENT|'|LANGUAGE|SQL|NOT|DETERMINISTIC|CONTAINS|NO|READS|MODIFIES|DATA|SECURITY|DEFINER|INVOKER)$/;
const SCOPE = /^(GLOBAL|PERSIST|PERSIST_ONLY)$/i;

/** What an account with rights on one database alone cannot do, by a pattern in a statement's outline. */
const PRIVILEGED: readonly (readonly [RegExp, string])[] = [
  [
    anywhere("INTO (OUTFILE|DUMPFILE)|INFILE|LOAD_FILE \\(|(DATA|INDEX) DIRECTORY|DATAFILE|SONAME"),
    "a file of the server",
  ],
  [anywhere("GRANT|REVOKE|(CREATE|REPLACE|ALTER|DROP|RENAME) (USER|ROLE) (IF|\\S+ @)"), "the server's accounts"],
  [
    statement("(CREATE|CREATE OR REPLACE|ALTER|DROP|RENAME) (USER|ROLE)|SET (PASSWORD|DEFAULT ROLE)"),
    "the server's accounts",
  ],
  [
    statement(
      "(CREATE|CREATE OR REPLACE|ALTER|DROP) (SERVER|INSTANCE|(UNDO )?TABLESPACE|LOGFILE|RESOURCE|SPATIAL REFERENCE)",
      "(START|STOP|RESET|CHANGE) (MASTER|SLAVE|REPLICA|REPLICATION|GROUP_REPLICATION|ALL|QUERY|PERSIST|BINARY)",
      "(UN)?INSTALL (PLUGIN|COMPONENT)|BACKUP (STAGE|LOCK)|BINLOG '|CLONE (LOCAL|INSTANCE)|IMPORT TABLE|LOCK INSTANCE|XA \\S+ '",
      "FLUSH (?![,=)]|FROM|END|WHEN|ELSE)\\S+|(SHUTDOWN|RESTART)(?=$| ;| WAIT)",
    ),
    "the server itself",
  ],
  // A role may open databases that the login does not see without it.
  [statement("SET (?:[^;]* , )?ROLE (?![=:.])\\S+"), "the rights of a role"],
  [anywhere("KILL|PURGE|SET GLOBAL TRANSACTION"), "the server itself"],
];

const ACCOUNTS = /^((CREATE|CREATE OR REPLACE|ALTER|RENAME) (USER|ROLE)|SET (PASSWORD|DEFAULT ROLE)) /;

/** It changes the server and no database, so a replay does without it. */
export function isForServer(words: readonly Word[]): boolean {
  const head = outlineOf(words.slice(0, 6));
  if (ACCOUNTS.test(head) || /^(FLUSH|SET ROLE) /.test(head)) return true;
  if (words[0]?.key !== "SET" || words[1]?.key === "STATEMENT") return false;
  if (/^SET GLOBAL TRANSACTION /.test(head)) return true;
  // A scratch database that is only partly in the binary log would stop the server's replicas.
  const isLogging = (item: Word[]): boolean => item.slice(0, 5).some(isLogSwitch);
  return itemsOf(words.slice(1)).every((item) => isGlobal(item, 0) || isLogging(item));
}

function isLogSwitch({ text }: Word, at: number, item: readonly Word[]): boolean {
  const isUserVariable = item[0]?.key === "@" && item[1]?.key !== "@";
  return /^sql_log_bin$/i.test(text) && !isUserVariable && !item.slice(0, at).some(({ key }) => key === "=");
}

/** Whether an assignment to a variable of the server starts here. */
function isGlobal(words: readonly Word[], at: number): boolean {
  const [first, second, third] = words.slice(at, at + 3);
  if (first?.key === "@" && second?.key === "@")
    return SCOPE.test(third?.text ?? "") && /^[=:.]$/.test(words[at + 5]?.key ?? "");
  return SCOPE.test(first?.key ?? "") && second?.isName === true && /^[=:.]$/.test(third?.key ?? "");
}

/** What a statement would reach with a right that a confined account lacks, in its body too. */
export function privilegedReach(words: readonly Word[]): string | undefined {
  const outline = `${outlineOf(words)} ; ${outlineOf(procedureBody(words))}`;
  if (words.some(({ key }, at) => (key === "SET" || key === ",") && isGlobal(words, at + 1)))
    return "the server's settings";
  return PRIVILEGED.find(([pattern]) => pattern.test(outline))?.[1];
}

/** The start of a procedure's body, which no keyword marks. */
function procedureBody(words: readonly Word[]): readonly Word[] {
  if (words[0]?.key !== "CREATE" || !words.slice(0, 4).some(({ key }) => key === "PROCEDURE")) return [];
  const parametersEnd = outermost(words).find(({ key }) => key === ")")?.start ?? -1;
  const start = words.findIndex((word) => word.start > parametersEnd && !CHARACTERISTIC.test(word.key));
  return start === -1 ? [] : words.slice(start, start + 8);
}

/** The storage engine that a statement asks for, if its tables may lie on another server or in any file. */
export function remoteEngine(words: readonly Word[]): string | undefined {
  let inTable = false;
  let depth = 0;
  for (const [at, { key, text }] of words.entries()) {
    depth += Number(key === "(") - Number(key === ")");
    if (key === "TABLE") inTable = /^(CREATE|ALTER|TEMPORARY|REPLACE|ONLINE|IGNORE)$/.test(words[at - 1]?.key ?? "");
    else if (key === ";" || key === "SELECT") inTable = false;
    const assigned = words[at + 1]?.key === "=";
    const isDefault = assigned && /^(default_|default_tmp_|enforce_)?storage_engine$/i.test(text);
    if (!isDefault && !(key === "ENGINE" && inTable)) continue;
    const engine = words[at + (assigned ? 2 : 1)]?.text ?? "";
    // Anywhere else, it may be a column that is called engine.
    const isOption = assigned && depth === 0;
    if (isOption ? !LOCAL_ENGINE.test(engine) : REMOTE_ENGINE.test(engine)) return engine;
  }
  return undefined;
}

/** Whether a stored program or a compound statement builds SQL as it runs. */
export function hasDynamicSql(words: readonly Word[]): boolean {
  return anywhere("PREPARE \\S+ FROM|EXECUTE IMMEDIATE").test(outlineOf(words));
}

/** Takes out each `DEFINER = account`, which would lend a view or a stored program that account's rights. */
export function withoutDefiners(words: readonly Word[]): Edit[] {
  return words.flatMap(({ key }, at) => {
    if (key !== "DEFINER" || words[at + 1]?.key !== "=") return [];
    if (!/^(CREATE|ALTER|REPLACE|UNDEFINED|MERGE|TEMPTABLE)$/.test(words[at - 1]?.key ?? "")) return [];
    // Word by word, since the marks of version comments may lie between them.
    return words.slice(at, at + 2 + accountLength(words, at + 2)).map(({ start, end }) => ({ start, end, text: " " }));
  });
}

/** The number of words in the account that starts here: `name`, `name@host` or `CURRENT_USER()`. */
export function accountLength(words: readonly Word[], at: number): number {
  if (words[at + 1]?.key === "(") return 3;
  if (words[at + 1]?.key !== "@") return 1;
  let last = at + 2;
  // A host without quotes, such as 10.0.0.1, is several words with nothing between them.
  const goesOn = (word?: Word, next?: Word): boolean =>
    word?.key !== "'" && next?.start === word?.end && /^[^,;]/.test(next?.key ?? "");
  while (goesOn(words[last], words[last + 1])) last += 1;
  return last - at + 1;
}
