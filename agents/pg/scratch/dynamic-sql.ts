/** In an outline, the word that ends a body which executes SQL that it does not spell out. */
export const UNSEEN_SQL = "executes_unseen_sql";

/** Whether the login may do anything that no rollback undoes. If not, the server refuses such SQL, however it is made. */
export const IS_POWERFUL = `SELECT EXISTS (SELECT FROM pg_catalog.pg_roles WHERE pg_has_role(session_user, oid, 'MEMBER')
    AND (rolsuper OR rolreplication OR rolname IN ('pg_write_server_files', 'pg_execute_server_program', 'pg_signal_backend')))
  OR EXISTS (SELECT FROM pg_catalog.pg_proc WHERE proname = 'dblink_exec' AND has_function_privilege(oid, 'EXECUTE'))
  OR NOT current_setting('track_counts')::bool`;
/** Any other login cannot read passwords, so this count is all that tells of a changed one. */
export const ROLE_UPDATES = "SELECT pg_stat_get_xact_tuples_updated('pg_catalog.pg_authid'::regclass)";

const COMMANDS =
  "alter|create|drop|comment|grant|revoke|security|reassign|insert|update|delete|merge|truncate|with|" +
  "set|reset|lock|analyze|refresh|reindex|cluster|notify|explain|show";
/** Of a query, more than the first word must be there: what follows it could be any call. */
const QUERY = "(?:select|call) (?!% s |% i \\( |' (?!\\| \\| quote_))";
/** An expression that starts with a string, perhaps in `format`, which starts with a command. */
const SPELLED = `(?:(?:\\w+ )?\\( )*' (?:(?:${COMMANDS})\\b|${QUERY})`;
const EXECUTE = /(?:^|(?:;|\b(?:begin|then|else|loop|query|in|for)) )execute (?!function |procedure )(?=([^;]*))/g;
/** The server prints these, and they only define an object. */
const DEFINITIONS = /\b(pg_get_\w+def|indexdef)\b/;
const QUERY_FUNCTION = new RegExp(`\\bquery_to_xml\\w* \\( (?!${SPELLED})`);

/** `skeleton` is the outline of a body in which each string is `' its first words '`. */
export function executesUnseenSql(skeleton: string): boolean {
  const isSpelled = (expression: string): boolean => {
    if (new RegExp(`^${SPELLED}`).test(expression)) return true;
    const variable = /^(?:(?:\w+ )?\( )*(\w+)/.exec(expression)?.[1];
    if (!variable) return false;
    const assignments = [
      `\\b${variable} (?:\\w+ )*(?:(?:: )?= |default )(?:${variable} \\| \\| )?${SPELLED}`,
      `\\bselect ${SPELLED}[^;]* into (?:strict )?${variable}\\b`,
      `\\b(?:for|foreach|into) ${variable} [^;]*${SPELLED}`,
    ];
    return DEFINITIONS.test(skeleton) || new RegExp(assignments.join("|")).test(skeleton);
  };
  return [...skeleton.matchAll(EXECUTE)].some(([, expression = ""]) => !isSpelled(expression));
}

/** Of a statement's outline, and those of what it sets off. A function may execute what the statement spells out for it. */
export function reachesUnseenSql([own = "", ...called]: readonly string[]): boolean {
  const isUnseen = (outline: string): boolean => outline.includes(UNSEEN_SQL);
  if (isUnseen(own) || QUERY_FUNCTION.test(own)) return true;
  return called.some(isUnseen) && !new RegExp(SPELLED).test(own);
}
