import { fault } from "../../protocol/errors.ts";
import { readDirectives } from "./directives.ts";
import { CHECKPOINTS, type Folder } from "./folder.ts";
import type { Draft, Migration } from "./migration.ts";

const HEADER = /^(?:--.*(?:\n|$))*/;

/** What a history calls a checkpoint, which has the same id as a migration. */
export function checkpointName(engine: string): string {
  return `checkpoint (${engine})`;
}

/** A new checkpoint's text, and its path in the migrations folder. */
export function checkpointFile(
  engine: string,
  replaces: readonly string[],
  sql: string,
): { path: string; text: string } {
  const header = [
    "-- Written by `flotilla squash`. New targets start from it. Do not edit it.",
    `-- flotilla: engines ${engine}`,
    `-- flotilla: replaces ${replaces.join(",")}`,
  ];
  const stem = (replaces.at(-1) ?? "").replace(/[^\p{L}\p{N}._-]/gu, "-");
  return { path: `${CHECKPOINTS}/${stem}_${engine}.sql`, text: `${header.join("\n")}\n\n${sql}` };
}

/** Only the comments at the top are read for directives, and no placeholder is filled: the rest may hold any data. */
export function draftCheckpoint(text: string, file: string): Draft {
  const { first, traits } = readDirectives(HEADER.exec(text)?.[0] ?? "", file, "up");
  const refuse = (message: string, hint?: string): Error => fault("invalid_migration", message, { file, hint });
  const [engine, otherEngine] = traits.engines ?? [];
  const id = traits.replaces?.at(-1);
  if (!engine || otherEngine || !id) {
    throw refuse(
      "A checkpoint starts with an `engines` directive for one engine, and a `replaces` directive.",
      `The folder ${CHECKPOINTS} is for what \`flotilla squash\` writes.`,
    );
  }
  if (traits.repeat || first.options.skipIf || /^\s*--\s*flotilla:\s*down\s*$/im.test(text))
    throw refuse("A checkpoint cannot repeat, be skipped or have a down section.");
  const up = { ...first, text, options: { ...first.options, placeholders: false } };
  return { ...traits, id, name: checkpointName(engine), up };
}

/** The checkpoints that go with these migrations, oldest first. Faults go to the folder. */
export function readCheckpoints(folder: Folder, migrations: readonly Migration[]): Draft[] {
  const ids = migrations.filter(({ repeat, covers }) => !repeat && !covers).map(({ id }) => id);
  const files = new Map<string, string>();
  const drafts = folder.checkpointFiles().flatMap(({ path }) =>
    folder.attempt(() => {
      const draft = draftCheckpoint(folder.text(path, "utf-8"), folder.shown(path));
      const twin = files.get(`${draft.id} ${draft.name}`);
      if (twin) folder.complain(path, `It is the same checkpoint as ${twin}.`);
      files.set(`${draft.id} ${draft.name}`, draft.up.file);
      checkCoverage(draft, ids);
      return draft;
    }),
  );
  return drafts.sort((a, b) => (a.replaces?.length ?? 0) - (b.replaces?.length ?? 0));
}

/** A target that starts from a checkpoint passes over every file up to it, so each must be one that it contains. */
function checkCoverage({ id, replaces, up: { file } }: Draft, ids: readonly string[]): void {
  const replaced = new Set(replaces);
  const passed = ids.slice(0, ids.findLastIndex((each) => replaced.has(each)) + 1);
  const stranger = passed.find((each) => !replaced.has(each));
  if (stranger !== undefined) {
    throw fault("invalid_migration", `Migration ${stranger} comes before this checkpoint, but is not part of it.`, {
      file,
      hint: `Give it an id after ${id}.`,
    });
  }
  if (passed.length > 0 && passed.at(-1) !== id) {
    throw fault(
      "invalid_migration",
      `It replaces migration ${passed.at(-1)}, which has a file, and ${id}, which has none.`,
      {
        file,
        hint: `If ${passed.at(-1)} is a new migration, give it an id after ${id}. Otherwise archive the oldest files first.`,
      },
    );
  }
}
