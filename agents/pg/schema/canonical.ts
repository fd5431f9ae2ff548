import type { SchemaObject } from "../../../protocol/schema.ts";
import { isPostgresReplicationName } from "../../kit/replication.ts";
import { type Token, tokensOf } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";
import { codeOf } from "../sql/bodies.ts";
import { canonicalView } from "./canonical-view.ts";

const NAME = '"(?:[^"]|"")+"|[\\p{L}_][\\p{L}\\p{N}_]*';
const QUALIFIER = new RegExp(`(?<![\\p{L}\\p{N}_".])(${NAME})\\.(?=(${NAME}))`, "gu");
/** The line in which the server prints a function's own search path. */
export const SEARCH_PATH = /^ SET search_path TO (.*)$/m;

/** `DEFAULT NULL` leaves a trace only on a type with a length or a precision. On a domain it means something. */
const NULL_DEFAULT =
  /^NULL::(character varying|bpchar|numeric|"bit"|bit varying|interval|time(stamp)? with(out)? time zone)(\[\])?$/;
const USUAL_OPTION = /^(security_(barrier|invoker) = 'false'|autovacuum_enabled = 'true')$/;

const meant = (name: string): string =>
  name.startsWith('"') ? name.slice(1, -1).replaceAll('""', '"') : name.toLowerCase();

/**
 * Gives a function that replaces the home schema's name where it qualifies one of the objects. The server has left it out
 * of what it parsed, so this is for bodies and strings, in which the same word may also be an alias or plain text.
 */
export function requalifier(objects: readonly SchemaObject[], home: string, by: string): (text: string) => string {
  const names = new Set(objects.flatMap(({ table, name }) => (table ? [] : [name, name.replace(/\(.*/s, "")])));
  return (text) =>
    text.includes(".")
      ? text.replace(QUALIFIER, (all, schema, name) => (meant(schema) === home && names.has(meant(name)) ? by : all))
      : text;
}

/** Takes the tenant's name, the author's spelling and the server's version out of what the server printed. */
export function canonical(objects: readonly SchemaObject[], home: string): SchemaObject[] {
  const unqualify = requalifier(objects, home, "");
  return objects.map((object) => {
    const { kind, table, name } = object;
    const traits: Record<string, string> = {};
    for (const [key, printed] of Object.entries(object.traits)) {
      const value = key === "comment" ? printed : canonicalTrait(object, key, unqualify(printed), home);
      if (value !== undefined) traits[key] = value;
    }
    const counts = isReplicationTools(object) ? "named" : object.counts;
    return { kind, table, name, traits, ...(counts && { counts }) };
  });
}

function canonicalTrait({ kind, name }: SchemaObject, trait: string, value: string, home: string): string | undefined {
  if (trait === "default") return NULL_DEFAULT.test(value) ? undefined : value;
  if (trait === "options" || trait === "toast_options") return canonicalOptions(value);
  if (trait !== "definition") return value;
  if (kind === "function") return canonicalFunction(value, home);
  if (kind === "view") return canonicalView(oneLine(value));
  if (kind === "type") return value.replace(`, MULTIRANGE_TYPE_NAME = ${usualMultirange(name)})`, ")");
  return kind === "rule" ? oneLine(value) : value;
}

/** From PostgreSQL 14 on, a range comes with a multirange of this name. */
function usualMultirange(range: string): string {
  return range.includes("range") ? range.replace("range", "multirange") : `${range}_multirange`;
}

/** The server keeps an option as it was spelt, also where it says what holds anyway. */
function canonicalOptions(list: string): string | undefined {
  const spelt = list.replace(/= '(?:(on|yes|true)|off|no|false)'/gi, (_, on) => (on ? "= 'true'" : "= 'false'"));
  const unusual = spelt.split(", ").filter((option) => !USUAL_OPTION.test(option));
  return unusual.join(", ") || undefined;
}

function isReplicationTools({ kind, table, name }: SchemaObject): boolean {
  if (table !== undefined) return kind === "trigger" && isPostgresReplicationName(name, undefined);
  if (kind === "schema") return isPostgresReplicationName("", name);
  const [, schema, own = ""] = /^(?:([^.(]+)\.)?([^(]*)/.exec(name) ?? [];
  return isPostgresReplicationName(own, schema);
}

function canonicalFunction(definition: string, home: string): string {
  // A tenant's path is its schema and public, where a database's is "$user" and public.
  const usual = [home, "$user", "public"].map((name) => `'${name.replaceAll("'", "''")}'`);
  const neutral = definition.replace(SEARCH_PATH, (_, list: string) => {
    const path = (list.match(/'(?:[^']|'')*'/g) ?? []).map((name) => (usual.includes(name) ? "HOME" : name));
    return ` SET search_path TO ${[...new Set(path)].join(", ")}`;
  });
  const isSql = /^ LANGUAGE (sql|plpgsql)$/m.test(definition);
  return oneLine(neutral, (body) => (isSql ? `$$ ${canonicalBody(codeOf(body))} $$` : body));
}

/** Text that the server wrote, with one space wherever it had any. */
function oneLine(sql: string, body = (text: string): string => text): string {
  let end = 0;
  const pieces = tokensOf(sql, lexicon).map(({ kind, value, start }) => {
    const gap = start > end ? " " : "";
    end = start + value.length;
    return gap + (kind === "body" ? body(value) : value);
  });
  return pieces.join("").trim();
}

/** Text that a person wrote, without comments, and with our case and spacing. */
function canonicalBody(body: string): string {
  let tokens: Token[];
  try {
    tokens = tokensOf(body, lexicon);
  } catch {
    // With check_function_bodies off, a body can be any text.
    return body;
  }
  const pieces = tokens.map(({ kind, value, start }, index) => {
    const before = tokens[index - 1];
    const touches = before?.start === start - 1;
    const inOperator = touches && /^[-+*/<>=~!@#%^&|?:]$/.test(before.value) && /^[*/<>=~!@#%^&|?:]$/.test(value);
    const joined = !before || /^[(.[]$/.test(before.value) || /^[(),.;[\]]$/.test(value) || inOperator;
    return (joined ? "" : " ") + (kind === "word" ? value.replace(/[A-Z]+/g, (text) => text.toLowerCase()) : value);
  });
  return pieces.join("");
}
