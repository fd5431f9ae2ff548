import { groupBy } from "../../../protocol/collections.ts";
import { isServerWide } from "../scratch/hazards.ts";
import { withoutDumped } from "./role-blocks.ts";
import { cannotCarry, type Source } from "./sources.ts";

/** The names of the tables, functions and types in a scratch database, as outlines have them. */
export interface Names {
  readonly home: ReadonlySet<string>;
  readonly outside: ReadonlySet<string>;
}

const OPENING = "-- From here on, the migrations' own statements for what a dump does not hold.";
const CLOSING = "-- The end of the migrations' own statements.";
const SAVE_PATH = "SELECT pg_catalog.set_config('flotilla.path', pg_catalog.current_setting('search_path'), false);";
const RESTORE_PATH = "SELECT pg_catalog.set_config('search_path', pg_catalog.current_setting('flotilla.path'), false);";

/** What belongs to the database or the server, is not in a dump, and needs none of the target's objects. */
const BESIDE_THE_DUMP = /^(alter system |alter schema public owner |(grant|revoke) .*\binformation_schema\b)/;
const EXTENSION = /^(create|alter|drop) extension (?!\S+ (add|drop) )/;
/** A dump has these, and puts them where they change no object that was made before them. */
const DUMPED = /^(alter default privileges (?!.*\bin schema\b)|set (transaction|constraints) )/;
const SUBJECT = "(\\S+)( \\.)?";
/** Where statements name what they change. The groups are its first word, and the dot that makes that a schema. */
const SUBJECTS = [
  `(?:create|alter|drop|comment on) (?:or replace |unique |constraint )*(?:index|trigger|policy|constraint) (?:.*? )?on (?:only |domain )?${SUBJECT}`,
  `create (?:or replace )?rule .*? to ${SUBJECT}`,
  "comment on column (\\S+)(?: \\. \\S+( \\.))?",
  "(?:create|alter|drop|comment on|refresh) (?:or replace |unlogged |materialized |recursive )*" +
    `(?:table|view|sequence|type|domain|function|procedure|routine|aggregate|index|collation) (?:if (?:not )?exists |concurrently |only )*${SUBJECT}`,
  `(?:insert into|update|delete from|truncate(?: table)?|copy|merge into|analyze) (?:only )?${SUBJECT}`,
  `(?:grant|revoke) .*? on (?!all |schema |language |foreign )(?:table |sequence |function |procedure |routine |type |domain )?${SUBJECT}`,
].map((pattern) => new RegExp(`^${pattern}`));

/** What a statement changes, if it says so. */
export function subjectOf(outline: string): { readonly name: string; readonly qualified: boolean } | undefined {
  const [, name, dot] = SUBJECTS.map((pattern) => pattern.exec(outline)).find(Boolean) ?? [];
  return name === undefined ? undefined : { name, qualified: dot !== undefined };
}

/**
 * The statements that a checkpoint repeats as they are. Roles, and for a tenant the shared objects, may or may not be
 * there when a new target starts, and only the migrations' own text knows what to do in either case.
 * `tenant` is given for a tenant's checkpoint. Throws for what has to be repeated and cannot be.
 */
export function carriedOf(sources: readonly Source[], tenant: Names | undefined): Source[] {
  const temporary = new Set(sources.map(({ traits }) => traits.temporary));
  const redirected = new Set<Source["script"]>();
  const isShared = ({ script, outline }: Source, { home, outside }: Names): boolean => {
    if (EXTENSION.test(outline)) return true;
    if (!script.options.shared || DUMPED.test(outline)) return false;
    if (/^set (local |session )?(search_path|schema) |^select (pg_catalog \. )?set_config /.test(outline))
      redirected.add(script);
    const subject = subjectOf(outline);
    if (!subject || subject.qualified || temporary.has(subject.name)) return true;
    return !home.has(subject.name) && (outside.has(subject.name) || redirected.has(script));
  };

  return sources.filter((source) => {
    const { script, outline, reached } = source;
    if (script.checkpoint) return wasCarried(source);
    const shared = tenant !== undefined && isShared(source, tenant);
    if (script.options.module) {
      if (shared) throw cannotCarry(source, "A checkpoint cannot carry what code does to shared objects.");
      if (/\b(create|alter|drop) (role|user(?! mapping)|database) /.test(outline))
        throw cannotCarry(source, "A checkpoint cannot carry what code does to roles or to the database itself.");
      return false;
    }
    const serverWide = isServerWide(outline) && (reached.length > 0 || !outline.startsWith("create "));
    if (!shared && !serverWide && reached.some(isServerWide))
      throw cannotCarry(source, "A checkpoint cannot carry what a function does to roles or to the database itself.");
    const carried = shared || serverWide || BESIDE_THE_DUMP.test(outline);
    if (carried && source.hasPlaceholder && /\bpassword\b/.test(outline))
      throw cannotCarry(source, "The checkpoint would hold this password, which comes from a placeholder.");
    return carried;
  });
}

/** Of a carried statement: whether it is a block that is repeated only for what it does to roles or to the database. */
export function isRoleBlock({ script, outline }: Source, isTenant: boolean): boolean {
  return outline.startsWith("do ") && !script.checkpoint && !(isTenant && script.options.shared);
}

function wasCarried({ script: { text }, start }: Source): boolean {
  const opening = text.indexOf(`\n${OPENING}\n`);
  return opening !== -1 && start > opening && start < text.indexOf(`\n${CLOSING}\n`);
}

/** The first part of a checkpoint. As after a migration, what one leaves in the session does not reach the next. */
export function carriedText(carried: readonly Source[], isTenant: boolean): string {
  if (carried.length === 0) return "";
  const statements = [...groupBy(carried, ({ script }) => script)].flatMap(([script, own]) => {
    const sql = own.map((source) => (isRoleBlock(source, isTenant) ? withoutDumped(source.sql) : source.sql));
    return script.checkpoint ? sql : withResets(sql, own);
  });
  return `${OPENING}\n\n${statements.join("\n\n")}\n\n${CLOSING}\n\n`;
}

function withResets(sql: readonly string[], sources: readonly Source[]): string[] {
  const set = sources.flatMap(
    ({ outline }) => /^set (?:local |session (?!authorization))?(\w+)(?! \.)/.exec(outline)?.[1] ?? [],
  );
  const maySetPath = ({ sql, outline }: Source): boolean =>
    /search_path|\bset\s+schema\s+'/i.test(sql) && !outline.startsWith("create ") && !isServerWide(outline);
  const keepsPath = sources.some(maySetPath);
  const resets: Readonly<Record<string, string>> = { time: "TIME ZONE", session: "SESSION AUTHORIZATION" };
  const others = [...new Set(set)].filter((name) => !/^(search_path|schema|lock_timeout|xml)$/.test(name));
  return [
    ...(keepsPath ? [SAVE_PATH] : []),
    ...sql,
    ...others.map((name) => `RESET ${resets[name] ?? name};`),
    ...(keepsPath ? [RESTORE_PATH] : []),
    ...(sources.some(({ traits }) => traits.temporary) ? ["DISCARD TEMP;"] : []),
  ];
}
