import { quoteName } from "../../kit/tokens.ts";
import { quoteText } from "../dialect.ts";
import { atHome } from "../schema/dump.ts";
import type { Probe } from "../schema/privileges.ts";
import { HOME_MARK } from "../schema/survey.ts";
import { outlineName } from "../scratch/outline.ts";
import type { Source } from "./sources.ts";

const REVOKE = /\brevoke [^;]*?\bon [^;]*?\bfrom ([^;]*)/g;
const KINDS = ["TABLES", "SEQUENCES", "FUNCTIONS", "TYPES"];

/** The probes that these statements call for: none, unless they revoke something from one of the server's `roles`. */
export function probesFor(sources: readonly Source[], roles: readonly string[]): Probe[] {
  const grantees = sources.flatMap(({ outline }) => [...outline.matchAll(REVOKE)].map(([, list = ""]) => list));
  // Where the role is filled in at run time, it may be any that the migrations name.
  const isDynamic = grantees.some((list) => /^['%]/.test(list));
  const text = isDynamic ? sources.map(({ sql }) => sql.toLowerCase().replace(/['",;(){}[\]]/g, " ")) : grantees;
  const words = new Set(text.flatMap((each) => each.split(/\s+/)));
  // A role that a migration creates whether or not it exists has had no privileges before.
  const isNew = new Set(sources.map(({ outline }) => /^create (?:role|user) (\S+)/.exec(outline)?.[1]));
  const losers = [...roles, "public"].filter((role) => words.has(outlineName(role)) && !isNew.has(outlineName(role)));
  if (losers.length === 0) return [];
  const inSchema = sources.some(({ outline }) => /\bdefault privileges [^;]*\bin schema [^;]*\brevoke /.test(outline));
  return [false, ...(inSchema ? [true] : [])].map((each) => ({ roles: losers, inSchema: each }));
}

/** Gives the probe's roles every privilege on all that is made after it. */
export function probeSql({ roles, inSchema }: Probe): string {
  const statements = roles.flatMap((role) => {
    const name = role === "public" ? "PUBLIC" : quoteName(role);
    const create = `BEGIN IF to_regrole(${quoteText(name)}) IS NULL THEN CREATE ROLE ${name}; END IF; END`;
    const scope = inSchema ? `IN SCHEMA ${HOME_MARK} ` : "";
    return [
      ...(role === "public" ? [] : [`DO ${quoteText(create)}`]),
      ...[...KINDS, ...(inSchema ? [] : ["SCHEMAS"])].map(
        (kind) => `ALTER DEFAULT PRIVILEGES ${scope}GRANT ALL ON ${kind} TO ${name}`,
      ),
      `GRANT ALL ON SCHEMA ${HOME_MARK}, public TO ${name}`,
    ];
  });
  return statements.map((statement) => `${atHome(statement)};\n`).join("");
}
