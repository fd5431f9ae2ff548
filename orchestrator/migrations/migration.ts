import { createHash } from "node:crypto";
import type { MigrationRef, Script, ScriptOptions } from "../../protocol/model.ts";
import { piecesOf } from "../../protocol/position.ts";

/** A script, and where in which file its text begins. */
export interface ScriptFile extends Script {
  readonly file: string;
  readonly firstLine: number;
}

/** What every layout reads its files into. Ids are opaque: only the order of the list counts. */
export interface Migration extends MigrationRef {
  readonly up: ScriptFile;
  readonly down?: ScriptFile;
  /** On any other engine it is recorded without running. */
  readonly engines?: readonly string[];
  /** It runs after the versioned migrations, and again when its text changes or on every run. */
  readonly repeat?: "on-change" | "always";
  /** Of a migration that is a function, and so has no text: the function's source. */
  readonly source?: string;
  /** What another tool's history may call it. */
  readonly alias?: string;
  /** Of a checkpoint: whether it stands in for a migration, and the ids of all that it does, where those are known. */
  readonly covers?: (id: string) => boolean;
  readonly replaces?: readonly string[];
}

export function isCheckpoint({ covers }: Migration): boolean {
  return covers !== undefined;
}

export function runsOn({ engines }: Migration, engine: string): boolean {
  return engines?.includes(engine) ?? true;
}

export interface Section {
  readonly text: string;
  readonly file: string;
  readonly firstLine: number;
  readonly options: ScriptOptions;
}

export interface Draft extends Omit<Migration, "checksum" | "up" | "down"> {
  readonly up: Section;
  readonly down?: Section;
}

export function toMigration({ up, down, ...rest }: Draft): Migration {
  const replaced = rest.replaces && new Set(rest.replaces);
  return {
    ...rest,
    covers: replaced ? (id) => replaced.has(id) : rest.covers,
    checksum: sha256(up.text.trim()),
    up: toScript(up),
    // A down script with nothing in it would "revert" the migration by forgetting it.
    down: down && hasSql(down.text) ? toScript(down) : undefined,
  };
}

export function refOf({ id, name, checksum }: MigrationRef): MigrationRef {
  return { id, name, checksum };
}

/**
 * Whether text has anything but white space, semicolons and comments. The engine is not known here, so whatever is a
 * comment to any of them counts as one. No statement begins with `#` or `//`.
 */
export function hasSql(text: string): boolean {
  return !isFiller(text, /\*\//g) && !isFiller(text, /\/\*|\*\//g);
}

/** `marks` finds what counts inside a block comment: its end, and where comments nest, the start of another. */
function isFiller(text: string, marks: RegExp): boolean {
  const filler = /[\s;]+|(?:--|#|\/\/)[^\n]*|\/\*(?!!)/y;
  while (filler.lastIndex < text.length) {
    const piece = filler.exec(text)?.[0];
    if (piece === undefined) return false;
    marks.lastIndex = filler.lastIndex;
    for (let depth = piece === "/*" ? 1 : 0; depth > 0; ) {
      const mark = marks.exec(text)?.[0];
      if (mark === undefined) return false;
      depth += mark === "/*" ? 1 : -1;
    }
    filler.lastIndex = marks.lastIndex;
  }
  return true;
}

function toScript(section: Section): ScriptFile {
  return { ...section, hash: sha256(JSON.stringify(section.options), section.text).slice(0, 32) };
}

function sha256(...parts: readonly string[]): string {
  const hash = createHash("sha256");
  for (const part of parts) for (const piece of piecesOf(part)) hash.update(piece);
  return hash.digest("hex");
}
