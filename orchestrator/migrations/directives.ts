import { type FailureDetails, fault } from "../../protocol/errors.ts";
import type { ScriptOptions } from "../../protocol/model.ts";
import { positionAt } from "../../protocol/position.ts";
import { parseDuration } from "../config/duration.ts";
import { didYouMean, nearest } from "../config/nearest.ts";
import type { Draft, Section } from "./migration.ts";

type Traits = Pick<Draft, "engines" | "repeat" | "replaces">;
type Setting = ScriptOptions & Traits;

interface Directive {
  readonly expects: string;
  /** It describes the migration as a whole, so a down script cannot have it. */
  readonly upOnly?: boolean;
  readonly repeats?: boolean;
  parse(argument: string): Setting | undefined;
}

function onOrOff(key: "transaction" | "foreignKeys" | "shared"): Directive {
  return {
    expects: "on or off",
    parse: (word) => (/^(on|off)$/i.test(word) ? { [key]: /^on$/i.test(word) } : undefined),
  };
}

/** Only `lint` reads these, so they set nothing. A reason may follow the list, as a comment. */
const ALLOW: Directive = {
  expects: "a list of rules such as drop-table,drop-column",
  repeats: true,
  parse: (list) => (/^\w[\w-]*(\s*,\s*\w[\w-]*)*(\s+--.*)?$/.test(list) ? {} : undefined),
};

const DIRECTIVES: Readonly<Record<string, Directive>> = {
  transaction: onOrOff("transaction"),
  "foreign-keys": onOrOff("foreignKeys"),
  shared: onOrOff("shared"),
  "lock-timeout": {
    expects: "a duration such as 2s",
    parse: (text) => (parseDuration(text) === undefined ? undefined : { lockTimeoutMs: parseDuration(text) }),
  },
  "skip-if": { expects: "a query", upOnly: true, parse: (skipIf) => (skipIf ? { skipIf } : undefined) },
  engines: {
    expects: "a list such as postgres,sqlite",
    upOnly: true,
    parse: (list) => (/^\w+(\s*,\s*\w+)*$/.test(list) ? { engines: list.toLowerCase().split(/\s*,\s*/) } : undefined),
  },
  repeat: {
    expects: "on-change or always",
    upOnly: true,
    parse: (repeat) => (repeat === "on-change" || repeat === "always" ? { repeat } : undefined),
  },
  replaces: {
    expects: "a list of ids such as 001,002",
    upOnly: true,
    parse: (list) => {
      const replaces = list.split(",").map((id) => id.trim());
      return replaces.includes("") ? undefined : { replaces };
    },
  },
  allow: ALLOW,
  "allow-file": ALLOW,
  down: { expects: "nothing after it", parse: (rest) => (rest === "" ? {} : undefined) },
};

/** A comment that starts with a word about as long as our name, then any punctuation, then another word. */
const CANDIDATE =
  /((?<!-)--+|\/\*+|(?<![^\s;])(?:#+|\/\/+))(?=([^\S\n]*[+@!]?([a-z]{6,10})(?![a-z])[^\S\n]*([:;=._-]*)[^\S\n]*([\w-]*)))/gi;

export interface Directed {
  readonly first: Section;
  /** What follows a `down` directive. */
  readonly down?: Section;
  readonly traits: Traits;
}

/**
 * Reads the directives of text that starts at `firstLine` of a file, without parsing its SQL. What is nearly a
 * directive is refused: taken for a comment, a mistyped `down` would run the down script.
 */
export function readDirectives(text: string, file: string, direction: "up" | "down", firstLine = 1): Directed {
  const settings: Setting = {};
  const seen = new Set<string>();
  const section = (end?: number): Omit<Directed, "down"> => {
    const { engines, repeat, replaces, ...options } = settings;
    return { first: { text: text.slice(0, end), file, firstLine, options }, traits: { engines, repeat, replaces } };
  };

  for (const { 1: opener = "", 2: head = "", 3: tool = "", 4: mark = "", 5: word = "", index } of text.matchAll(
    CANDIDATE,
  )) {
    const name = word.toLowerCase();
    const directive = Object.hasOwn(DIRECTIVES, name) ? DIRECTIVES[name] : undefined;
    if (!nearest(tool, ["flotilla"])) continue;
    const lineStart = text.lastIndexOf("\n", index) + 1;
    const lineEnd = text.indexOf("\n", index) + 1 || text.length;
    const argument = text.slice(index + opener.length + head.length, lineEnd).trim();
    // Prose may start with our name too. With no colon, only a directive's name, or one word close to it, counts.
    if (!mark.includes(":") && !directive && (argument || !nearest(name, Object.keys(DIRECTIVES)))) continue;
    const line = firstLine - 1 + positionAt(text, index).line;
    const refuse = (message: string, details?: FailureDetails): Error =>
      fault("invalid_migration", message, { file, line, ...details });

    if (opener !== "--" || tool.toLowerCase() !== "flotilla" || mark !== ":" || text.slice(lineStart, index).trim()) {
      throw refuse("This is almost a directive.", {
        hint: `Write it on a line of its own, as \`-- flotilla: ${name}\`.`,
      });
    }
    if (!directive) {
      const hint =
        didYouMean(name, Object.keys(DIRECTIVES)) ?? `The directives are ${Object.keys(DIRECTIVES).join(", ")}.`;
      throw refuse(`"${word}" is not a directive.`, { hint });
    }
    const setting = directive.parse(argument);
    if (!setting) throw refuse(`The directive ${name} takes ${directive.expects}.`);
    if (seen.has(name) && !directive.repeats) throw refuse(`The directive ${name} is given twice.`);
    if (direction === "down" && (directive.upOnly || name === "down"))
      throw refuse(`A down script cannot have the directive ${name}.`);
    if (name === "down")
      return { ...section(lineStart), down: readDirectives(text.slice(lineEnd), file, "down", line + 1).first };
    seen.add(name);
    Object.assign(settings, setting);
  }
  return section();
}

export interface Allowance {
  readonly rule: string;
  readonly wholeFile: boolean;
  /** Counted from the start of the section. */
  readonly line: number;
}

const ALLOWANCE = /^[^\S\n]*--[^\S\n]*flotilla[^\S\n]*:[^\S\n]*allow(-file)?[^\S\n]+(.*)/gim;
const allowancesBySection = new WeakMap<Section, Allowance[]>();

/** The rules that a section's `allow` and `allow-file` directives name. */
export function allowancesIn(section: Section): readonly Allowance[] {
  const allowances =
    allowancesBySection.get(section) ??
    [...section.text.matchAll(ALLOWANCE)].flatMap(({ 1: suffix, 2: list = "", index }) => {
      const { line } = positionAt(section.text, index);
      const rules = list.replace(/\s--.*/, "").split(",");
      return rules.map((rule) => ({ rule: rule.trim().toLowerCase(), wholeFile: suffix !== undefined, line }));
    });
  allowancesBySection.set(section, allowances);
  return allowances;
}
