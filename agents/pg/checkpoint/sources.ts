import type { Replayed } from "../../../protocol/dump.ts";
import { type FlotillaError, fault } from "../../../protocol/errors.ts";
import { positionAt } from "../../../protocol/position.ts";
import type { Traits } from "../../kit/dialect.ts";
import { fillData, fillPlaceholders } from "../../kit/placeholders.ts";
import { scan } from "../../kit/scanner.ts";
import { dialect, lexicon } from "../dialect.ts";
import { Definitions } from "../scratch/definitions.ts";
import { looseOutline, outlineOf } from "../scratch/outline.ts";

type ReplayedScript = Replayed["scripts"][number];

/** A statement of a migration, or the whole of one that is code. */
export interface Source {
  readonly script: ReplayedScript;
  readonly start: number;
  readonly traits: Traits;
  /** With its placeholders filled, its semicolon and its data. */
  readonly sql: string;
  readonly hasPlaceholder: boolean;
  readonly outline: string;
  /** Its own outline and those of what it sets off, or none if it runs nothing. */
  readonly reached: readonly string[];
}

export function sourcesOf({ scripts, placeholders }: Replayed): Source[] {
  const definitions = new Definitions();
  return scripts.flatMap((script): Source[] => {
    const { text, options } = script;
    if (options.module) {
      const outline = looseOutline(withoutComments(text).replaceAll('"', "'"));
      return [{ script, start: 0, traits: {}, sql: text, hasPlaceholder: false, outline, reached: [outline] }];
    }
    const values = options.placeholders === false ? {} : placeholders;
    const statements = [...scan(text, dialect, options)].filter(({ traits }) => !traits.control);
    return statements.map(({ start, end, traits, data }) => {
      const written = text.slice(start, end);
      const filled = fillPlaceholders(written, values, lexicon);
      const rows = data ? `\n${fillData(text.slice(data.start, data.end), values)}\\.` : "";
      const reached = definitions.reachedBy(filled);
      definitions.learn(filled);
      const outline = outlineOf(filled);
      return { script, start, traits, sql: `${filled};${rows}`, hasPlaceholder: filled !== written, outline, reached };
    });
  });
}

const withoutComments = (code: string): string => code.replace(/^\s*\/\/.*|\/\*[\s\S]*?\*\//gm, "");

export function cannotCarry({ script, start }: Source, message: string): FlotillaError {
  return fault("unsupported", message, {
    migration: script.migration,
    script: script.hash,
    line: positionAt(script.text, start).line,
    hint: `Squash through a migration before ${script.migration}.`,
  });
}
