import type { MigrationContext } from "flotilla-migrate";

export async function up({ query }: MigrationContext): Promise<void> {
  await query("ALTER TABLE people ADD COLUMN initials text");
  for (const { id, name } of await query<{ id: number; name: string }>("SELECT id, name FROM people")) {
    const initials = name.split(/\s+/).map(([first = ""]) => first.toUpperCase());
    await query("UPDATE people SET initials = ? WHERE id = ?", [initials.join(""), id]);
  }
}

export async function down({ query }: MigrationContext): Promise<void> {
  await query("ALTER TABLE people DROP COLUMN initials");
}
