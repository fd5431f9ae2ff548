import type { Catalog } from "../migrations/catalog.ts";
import type { Migration } from "../migrations/migration.ts";
import { checkouts, rustBytes, sipHash } from "../tools/checksums.ts";
import type { Tool } from "../tools/tool.ts";

/** The up and down scripts as the tool hashed them: split files whole, sections trimmed or, at first, not. */
function scriptPairs({ up, down }: Migration, catalog: Catalog): [string | Buffer, string | Buffer][] {
  const downs = down && down.file !== up.file ? checkouts(catalog.bytesOf(down)) : [];
  return checkouts(catalog.bytesOf(up)).flatMap((bytes, index): [string | Buffer, string | Buffer][] => {
    const [, first, second = ""] = bytes.toString().split(/-- (?:wtx (?:IN|OUT)|oapth (?:UP|DOWN))[^\n]*\n?/);
    if (first === undefined) return [[bytes, downs[index] ?? ""]];
    return [
      [first.trim(), second.trim()],
      [first, second],
    ];
  });
}

function tool(name: "wtx" | "oapth"): Tool {
  const schema = `_${name}`;
  const groupColumns = [`${schema}_migration_mg_uid`, `${schema}_migration_omg_version`];
  return {
    name,
    tables: [{ schema, name: `${schema}_migration`, columns: [...groupColumns, "uid", "version", "name", "checksum"] }],
    needed: ["name", "checksum"],
    companions: [{ schema, name: `${schema}_migration_group` }],
    claims: (rows, catalog) =>
      rows.map((row) => {
        const number = row.uid ?? row.version;
        const key = `${groupColumns.map((column) => row[column]).find(Boolean)}/${number}`;
        const migration = catalog.lookUp(key);
        const fits = ([up, down]: [string | Buffer, string | Buffer]): boolean =>
          (["2-4", "1-3"] as const).some(
            (variant) => sipHash(rustBytes(migration?.name ?? "", up, down, Number(number)), variant) === row.checksum,
          );
        return { key, migration, intact: !migration || scriptPairs(migration, catalog).some(fits) };
      }),
  };
}

export const wtx = tool("wtx");
export const oapth = tool("oapth");
