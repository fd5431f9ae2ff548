import { parse } from "smol-toml";
import { fault, messageOf } from "../../protocol/errors.ts";
import type { ScriptOptions } from "../../protocol/model.ts";
import { readDirectives } from "./directives.ts";
import { CHECKPOINTS, type Folder, type Item } from "./folder.ts";
import { type Draft, hasSql } from "./migration.ts";

/** One direction of a migration, as a layout has found it. */
export interface Half {
  readonly path: string;
  /** By default the whole file. Lines that are not part of it are left blank, so that line numbers hold. */
  readonly text?: string;
  readonly options?: ScriptOptions;
}

export interface Sketch extends Omit<Draft, "up" | "down"> {
  readonly up: Half;
  readonly down?: Half;
}

const IGNORE_HINT = "or list it in `ignore` under [migrations].";

/** Reads the files. Our own directives work in every layout, and beat what the layout has found. */
export function draftOf(folder: Folder, { up, down, ...rest }: Sketch): Draft {
  const read = (
    { path, text = folder.text(path), options }: Half,
    direction: "up" | "down",
  ): ReturnType<typeof readDirectives> => {
    const found = readDirectives(text, folder.shown(path), direction);
    return { ...found, first: { ...found.first, options: { ...options, ...found.first.options } } };
  };
  const { first, down: inline, traits } = read(up, "up");
  if (traits.replaces) {
    throw fault("invalid_migration", `Only a file in ${CHECKPOINTS}/ can replace migrations.`, { file: first.file });
  }
  if (inline && down) {
    throw fault("invalid_migration", `It has a down section, and so does ${folder.shown(down.path)}.`, {
      file: first.file,
    });
  }
  return {
    ...rest,
    engines: traits.engines ?? rest.engines,
    repeat: traits.repeat ?? rest.repeat,
    up: first,
    down: down ? read(down, "down").first : inline,
  };
}

/** Drafts each item, and notes the faults of those that cannot be read. */
export function draftEach<T>(folder: Folder, items: readonly T[], sketch: (item: T) => Sketch): Draft[] {
  return items.flatMap((item) => folder.attempt(() => draftOf(folder, sketch(item))));
}

export interface Named extends Item {
  /** What the pattern's groups matched. */
  readonly parts: readonly (string | undefined)[];
  /** The first of those. */
  readonly digits: string;
}

export function matching(items: readonly Item[], pattern: RegExp): Named[] {
  return items.flatMap((item) => {
    const parts = pattern.exec(item.name)?.slice(1);
    return parts ? [{ ...item, parts, digits: parts[0] ?? "" }] : [];
  });
}

/** The files that fit a pattern. A SQL file that does not would silently never run, so it is a fault. */
export function filesNamed(folder: Folder, items: readonly Item[], pattern: RegExp, form: string): Named[] {
  const files = items.filter(({ isFolder }) => !isFolder);
  for (const { name, path } of files) {
    if (/\.s(ur)?ql$/i.test(name) && !pattern.test(name)) {
      folder.complain(path, "The name fits no pattern for a migration.", `Name it ${form}, ${IGNORE_HINT}`);
    }
  }
  return matching(files, pattern);
}

export function refuseCode(folder: Folder, items: readonly Item[], pattern: RegExp, language: string): void {
  for (const { path } of matching(items, pattern)) {
    folder.complain(
      path,
      `This migration is written in ${language}, which Flotilla cannot run.`,
      `Rewrite it under the same id, ${IGNORE_HINT}`,
    );
  }
}

/** The subfolders that hold a file of this name. */
export function foldersWith(folder: Folder, file: string): Item[] {
  return folder.list().filter(({ isFolder, path }) => isFolder && folder.has(`${path}/${file}`));
}

export function optional(folder: Folder, path: string, options?: ScriptOptions): Half | undefined {
  return folder.has(path) ? { path, options } : undefined;
}

/** The first of these SQL files whose text has a pattern. */
export function fileWith(folder: Folder, items: readonly Item[], pattern: RegExp): string | undefined {
  return items.find(({ name, path, isFolder }) => !isFolder && name.endsWith(".sql") && pattern.test(folder.peek(path)))
    ?.path;
}

export function readToml(folder: Folder, path: string): Record<string, unknown> {
  const text = folder.text(path);
  try {
    return parse(text);
  } catch (error) {
    throw fault("invalid_migration", messageOf(error).split("\n")[0] ?? "", { file: folder.shown(path) });
  }
}

export type Direction = "up" | "down";

/**
 * Splits a file at another tool's marker lines. `readMarker` is given each comment line. It says which direction starts
 * there, or throws for a marker that is wrong, since taking that for a comment could run the down half.
 */
export function splitAtMarkers(
  folder: Folder,
  path: string,
  upMarker: string,
  readMarker: (line: string, refuse: (message: string) => Error) => Direction | undefined,
): { up: string; down: string; turns: Direction[] } {
  const halves: Record<Direction, string[]> = { up: [], down: [] };
  const turns: Direction[] = [];
  for (const [index, line] of folder.text(path).split("\n").entries()) {
    const refuse = (message: string): Error =>
      fault("invalid_migration", message, { file: folder.shown(path), line: index + 1 });
    const turn = /^\s*--/.test(line) ? readMarker(line, refuse) : undefined;
    if (turn && turns.length === 0 && (turn === "down" || hasSql(halves.up.join("\n")))) {
      throw refuse(`Only comments may come before \`${upMarker}\`.`);
    }
    if (turn && turn === turns.at(-1)) throw refuse(`The ${turn} section has begun already.`);
    if (turn) turns.push(turn);
    const current = turns.at(-1) ?? "up";
    halves.up.push(current === "up" && !turn ? line : "");
    halves.down.push(current === "down" && !turn ? line : "");
  }
  if (turns.length === 0)
    throw fault("invalid_migration", `The file has no line \`${upMarker}\`.`, { file: folder.shown(path) });
  return { up: halves.up.join("\n").trimEnd(), down: halves.down.join("\n"), turns };
}
