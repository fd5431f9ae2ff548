import type { ScriptOptions } from "../../protocol/model.ts";
import { type Directed, readDirectives } from "./directives.ts";
import { CHECKPOINTS, type Folder } from "./folder.ts";
import { type Draft, hasSql } from "./migration.ts";

/**
 * One way of keeping migrations in a folder. Where two layouts can read the same folder they give the same ids and
 * checksums, so a new file that tips the detection changes nothing that was recorded.
 */
export interface Layout {
  readonly name: string;
  /** The path of a file that only this layout would have, if the folder has one. */
  evidence(folder: Folder): string | undefined;
  /** The migrations in the layout's own order. Faults go to `folder.complain`. */
  read(folder: Folder): Draft[];
  /** The files of a new migration that sorts after all others: their text, by path in the folder. */
  create(folder: Folder, name: string, now: Date): Record<string, string>;
  /** The one file that `create` may write over. */
  readonly index?: string;
}

/** What `new` puts in an up script. A script that has nothing else is refused. */
export const TEMPLATE_LINE = "-- Write the migration here.";
export const TEMPLATE = `${TEMPLATE_LINE}\n`;

/** One direction of a migration, as a layout has found it. */
export interface ScriptSource {
  readonly path: string;
  /** By default the whole file. Lines that are not part of it are left blank, so that line numbers hold. */
  readonly text?: string;
  readonly options?: ScriptOptions;
}

/** A migration as a layout has found it, before its directives are read. */
export interface MigrationSource extends Omit<Draft, "up" | "down"> {
  readonly up: ScriptSource;
  readonly down?: ScriptSource;
}

/** Reads the files. Our own directives work in every layout, and beat what the layout has found. */
export function draftOf(folder: Folder, { up, down, ...rest }: MigrationSource): Draft {
  const read = ({ path, text = folder.text(path), options }: ScriptSource, direction: Direction): Directed => {
    const found = readDirectives(text, folder.shown(path), direction);
    return { ...found, first: { ...found.first, options: { ...options, ...found.first.options } } };
  };
  const { first, down: inline, traits } = read(up, "up");
  if (traits.replaces) throw folder.fault(up.path, `Only a file in ${CHECKPOINTS}/ can replace migrations.`);
  if (inline && down) throw folder.fault(up.path, `It has a down section, and so does ${folder.shown(down.path)}.`);
  return {
    ...rest,
    engines: traits.engines ?? rest.engines,
    repeat: traits.repeat ?? rest.repeat,
    up: first,
    down: down ? read(down, "down").first : inline,
  };
}

/** Drafts each item, and notes the faults of those that cannot be read. */
export function draftEach<T>(folder: Folder, items: readonly T[], sourceOf: (item: T) => MigrationSource): Draft[] {
  return items.flatMap((item) => folder.attempt(() => draftOf(folder, sourceOf(item))));
}

export function optional(folder: Folder, path: string, options?: ScriptOptions): ScriptSource | undefined {
  return folder.has(path) ? { path, options } : undefined;
}

export type Direction = "up" | "down";

/**
 * Splits a file at another tool's marker lines. `readMarker` is given each comment line. It says which direction starts
 * there, or throws for a marker that is wrong, since taking that for a comment could run the down script.
 */
export function splitAtMarkers(
  folder: Folder,
  path: string,
  upMarker: string,
  readMarker: (line: string, refuse: (message: string) => Error) => Direction | undefined,
): { up: string; down: string; turns: Direction[] } {
  const sections: Record<Direction, string[]> = { up: [], down: [] };
  const turns: Direction[] = [];
  for (const [index, line] of folder.text(path).split("\n").entries()) {
    const refuse = (message: string): Error => folder.fault(path, message, { line: index + 1 });
    const turn = /^\s*--/.test(line) ? readMarker(line, refuse) : undefined;
    if (turn && turns.length === 0 && (turn === "down" || hasSql(sections.up.join("\n")))) {
      throw refuse(`Only comments may come before \`${upMarker}\`.`);
    }
    if (turn && turn === turns.at(-1)) throw refuse(`The ${turn} section has begun already.`);
    if (turn) turns.push(turn);
    const current = turns.at(-1) ?? "up";
    sections.up.push(current === "up" && !turn ? line : "");
    sections.down.push(current === "down" && !turn ? line : "");
  }
  if (turns.length === 0) throw folder.fault(path, `The file has no line \`${upMarker}\`.`);
  return { up: sections.up.join("\n").trimEnd(), down: sections.down.join("\n"), turns };
}
