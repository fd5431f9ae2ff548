import { fault, throwIfAny } from "../../protocol/errors.ts";
import { readDirectives } from "./directives.ts";
import { CHECKPOINTS, type Folder } from "./folder.ts";
import { type Draft, type Migration, toMigration } from "./migration.ts";

const HEADER = /^(?:--.*(?:\n|$))*/;
const RECORD = /^-- checksum ([0-9a-f]{64}) (.+)\n/gm;

/** What a history calls a checkpoint, which has the same id as a migration. */
export function checkpointName(engine: string): string {
  return `checkpoint (${engine})`;
}

/** Where in the migrations folder a new checkpoint goes. */
export function checkpointPath(engine: string, replaces: readonly string[]): string {
  const stem = (replaces.at(-1) ?? "").replace(/[^\p{L}\p{N}._-]/gu, "-");
  return `${CHECKPOINTS}/${stem}_${engine}.sql`;
}

export interface CheckpointParts {
  readonly engine: string;
  readonly replaces: readonly string[];
  /** By id. Those of files that were archived under a checkpoint that recorded none are lacking. */
  readonly checksums: ReadonlyMap<string, string>;
  readonly shared?: boolean;
  readonly sql: string;
}

export function checkpointText({ engine, replaces, checksums, shared, sql }: CheckpointParts): string {
  const header = [
    "-- Written by `flotilla squash`. New targets start from it. Do not edit it.",
    `-- flotilla: engines ${engine}`,
    `-- flotilla: replaces ${replaces.join(",")}`,
    ...(shared ? ["-- flotilla: shared on"] : []),
    ...replaces.filter((id) => checksums.has(id)).map((id) => `-- checksum ${checksums.get(id)} ${id}`),
  ];
  return `${header.join("\n")}\n\n${sql}`;
}

/** The checksum of each migration by its id: of its file, or else as a checkpoint has recorded it. */
export function checksumsOf({
  checkpoints,
  versioned,
}: Record<"checkpoints" | "versioned", readonly Migration[]>): Map<string, string> {
  return new Map([
    ...checkpoints.flatMap(({ up }) => [...recordedIn(up.text)]),
    ...versioned.map(({ id, checksum }) => [id, checksum] as const),
  ]);
}

function recordedIn(text: string): Map<string, string> {
  return new Map([...headerOf(text).matchAll(RECORD)].map(([, checksum = "", id = ""]) => [id, checksum]));
}

function headerOf(text: string): string {
  return HEADER.exec(text)?.[0] ?? "";
}

/**
 * A checkpoint's own checksum leaves out those that it records. So one that is written again, after an edit that changed
 * nothing in it, is still the one that targets have started from.
 */
function toCheckpoint(draft: Draft): Migration {
  const header = headerOf(draft.up.text);
  const text = header.replace(RECORD, "") + draft.up.text.slice(header.length);
  const migration = toMigration(draft);
  return text === draft.up.text
    ? migration
    : { ...migration, checksum: toMigration({ ...draft, up: { ...draft.up, text } }).checksum };
}

/** Only the comments at the top are read for directives, and no placeholder is filled: the rest may hold any data. */
export function draftCheckpoint(text: string, file: string): Draft {
  const { first, traits } = readDirectives(headerOf(text), file, "up");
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
export function readCheckpoints(folder: Folder, migrations: readonly Migration[]): Migration[] {
  const versioned = migrations.filter(({ repeat, covers }) => !repeat && !covers);
  const ids = versioned.map(({ id }) => id);
  const files = new Map<string, string>();
  const drafts = folder.checkpointFiles().flatMap(({ path }) =>
    folder.attempt(() => {
      const draft = draftCheckpoint(folder.text(path, "utf-8"), folder.shown(path));
      const duplicate = files.get(`${draft.id} ${draft.name}`);
      if (duplicate) folder.complain(path, `It is the same checkpoint as ${duplicate}.`);
      files.set(`${draft.id} ${draft.name}`, draft.up.file);
      checkCoverage(draft, ids);
      checkRecords(draft, versioned);
      return toCheckpoint(draft);
    }),
  );
  return drafts.sort((a, b) => (a.replaces?.length ?? 0) - (b.replaces?.length ?? 0));
}

/** A target that starts from a checkpoint passes over every file up to it, so each must be one that it contains. */
function checkCoverage({ id, replaces, up: { file } }: Draft, ids: readonly string[]): void {
  const replaced = new Set(replaces);
  const passed = ids.slice(0, ids.findLastIndex((each) => replaced.has(each)) + 1);
  const missed = passed.find((each) => !replaced.has(each));
  if (missed !== undefined) {
    throw fault("invalid_migration", `Migration ${missed} comes before this checkpoint, but is not part of it.`, {
      file,
      hint: `Give it an id after ${id}.`,
    });
  }
  if (passed.length > 0 && passed.at(-1) !== id) {
    const message = `It replaces migration ${passed.at(-1)}, which has a file, and ${id}, which has none.`;
    const hint = `If ${passed.at(-1)} is a new migration, give it an id after ${id}. Otherwise archive the oldest files first.`;
    throw fault("invalid_migration", message, { file, hint });
  }
}

/** New targets get the checkpoint and older ones the files, so the files must be those that it was made of. */
function checkRecords({ replaces = [], up }: Draft, versioned: readonly Migration[]): void {
  const recorded = recordedIn(up.text);
  const again = `delete ${up.file} and squash again`;
  throwIfAny(
    versioned
      .filter(({ id, checksum }) => (recorded.get(id) ?? checksum) !== checksum)
      .map(({ id, checksum, up: { file } }) => ({
        code: "invalid_migration",
        message: `It was edited after ${up.file} replaced it, so new targets would not get what the others do.`,
        file,
        hint: `Undo the edit, or ${again}. If the edit changes nothing in a database, put this line in place of the checkpoint's own: -- checksum ${checksum} ${id}`,
      })),
  );
  const hasFile = new Set(versioned.map(({ id }) => id));
  const oldest = replaces.findIndex((id) => hasFile.has(id));
  const gone = oldest === -1 ? undefined : replaces.slice(oldest).find((id) => !hasFile.has(id) && recorded.has(id));
  if (gone === undefined) return;
  const message = `The file of migration ${gone} is gone, but new targets would still get it from this checkpoint.`;
  const hint = `Put the file back, or archive those before it too, or ${again}.`;
  throw fault("invalid_migration", message, { file: up.file, hint });
}
