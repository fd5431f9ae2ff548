import type { KnownMigration } from "../../protocol/commands.ts";
import type { Catalog } from "./catalog.ts";
import { checksumsOf } from "./checkpoints.ts";

/** They go with every review, so a long list is cut to its two ends. */
const FROM_EACH_END = 20;

/** Migrations by which to know a history of this project, whether it began with the first file or with a checkpoint. */
export function knownMigrations(catalog: Catalog): KnownMigration[] {
  const versioned = [...checksumsOf(catalog)].map(([id, checksum]) => ({ id, checksum }));
  // A repeatable file that has changed would count as a sign of another project.
  const all = versioned.length > 0 ? versioned : catalog.repeatable;
  const ends = all.filter((_, index) => index < FROM_EACH_END || index >= all.length - FROM_EACH_END);
  return [...catalog.checkpoints, ...ends].map(({ id, checksum }) => {
    const listed = catalog.get(id);
    // A function's checksum covers only its id.
    return listed?.source === undefined ? { id, checksum } : { id, checksum, name: listed.name };
  });
}
