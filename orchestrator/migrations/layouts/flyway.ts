import { fault } from "../../../protocol/errors.ts";
import { compareText } from "../../config/patterns.ts";
import { draftEach, filesNamed, type Half, matching, type Named, refuseCode } from "../drafts.ts";
import type { Folder } from "../folder.ts";
import { type Layout, TEMPLATE } from "../layout.ts";
import { compareVersions, nextNumber, plainVersion } from "../numbering.ts";
import { refinery } from "./refinery.ts";

const FILE = /^(?:([VUB])(\d+(?:[._]\d+)*)|(R))(?:__(.*))?\.sql$/i;
const CALLBACK =
  /^(before|after)(Each)?(Migrate|Undo|Clean|Info|Validate|Baseline|Repair|Repeatables|Versioned|Connect|CreateSchema)\w*\.sql$|^createSchema\.sql$/;

interface Script extends Named {
  readonly version: string;
  readonly title: string;
}

/** Flyway looks in every subfolder. */
function scripts(folder: Folder, prefix: string): Script[] {
  return matching(folder.walk(), FILE)
    .filter(({ name }) => name.startsWith(prefix))
    .map((file) => ({ ...file, version: file.parts[1]?.replaceAll("_", ".") ?? "", title: file.parts[3] ?? "" }))
    .sort(
      (a, b) =>
        compareVersions(a.version, b.version) ||
        compareText(a.title.replaceAll("_", " "), b.title.replaceAll("_", " ")),
    );
}

/** Reads a script with the settings of its side file. */
function half(folder: Folder, path: string): Half {
  const side = `${path}.conf`;
  const lines = folder.has(side) ? [...folder.text(side).matchAll(/^\s*(\w+)\s*=\s*(.*?)\s*$/gm)] : [];
  const {
    executeInTransaction,
    shouldExecute = "true",
    encoding,
    placeholderReplacement,
  } = Object.fromEntries(lines.map(([, key, value]) => [key, value]));
  if (shouldExecute !== "true") {
    throw fault("invalid_migration", "shouldExecute is not supported.", {
      file: folder.shown(side),
      hint: "Use the directive skip-if in the script, or list the script in `ignore` under [migrations].",
    });
  }
  const text = folder.text(path, encoding);
  const literal = placeholderReplacement === "false";
  const unknown = literal
    ? undefined
    : [...text.matchAll(/\$\{([\w:.-]+)\}/g)].find(([, name = ""]) => !folder.declares(name));
  if (unknown)
    folder.warnings.push(
      `${folder.shown(path)} has ${unknown[0]}, which is not declared under [migrations.placeholders], so it stays as written.`,
    );
  return {
    path,
    text,
    options: {
      transaction: executeInTransaction === "false" ? false : undefined,
      placeholders: literal ? false : undefined,
    },
  };
}

function checkFolder(folder: Folder, versioned: readonly Script[], undos: readonly Script[]): void {
  const all = folder.walk();
  refuseCode(folder, all, /^(V\d[\d._]*|R)__.*\.(java|kt|scala|groovy|class)$/, "a JVM language");
  refuseCode(folder, all, /^(V\d[\d._]*|R)__.*\.(sh|bash|ps1|bat|cmd|py)$/, "a scripting language");
  for (const { path } of matching(all, CALLBACK))
    folder.warnings.push(`${folder.shown(path)} is a Flyway callback, and does not run.`);
  const others = all.filter(({ name }) => !CALLBACK.test(name));
  filesNamed(folder, others, /^([VUB]\d+([._]\d+)*(__.*)?|R__.*)\.(sql|SQL)$/, "V<version>__<name>.sql");
  for (const [index, script] of versioned.entries()) {
    const previous = versioned[index - 1];
    if (previous && compareVersions(previous.version, script.version) === 0) {
      folder.complain(script.path, `It has the same version as ${folder.shown(previous.path)}.`);
    }
  }
  const versions = new Set(versioned.map(({ version }) => plainVersion(version)));
  for (const { path } of undos.filter(({ version }) => !versions.has(plainVersion(version)))) {
    folder.complain(
      path,
      "No migration goes with this undo script.",
      'If the folder is refinery\'s, set `layout = "refinery"` under [migrations].',
    );
  }
}

export const flyway: Layout = {
  name: "flyway",
  evidence(folder) {
    // A folder of ours may keep its Flyway past in a subfolder.
    const ours = folder.list().some(({ name, isFolder }) => !isFolder && /^\d+_.*\.sql$/.test(name));
    return refinery.evidence(folder)
      ? undefined
      : matching(ours ? folder.list() : folder.walk(), /^([VB]\d[\d._]*|R)__.*\.(sql|java|kt)$/)[0]?.path;
  },

  read(folder) {
    const [versioned, undos] = [scripts(folder, "V"), scripts(folder, "U")];
    checkFolder(folder, versioned, undos);
    const undoOf = new Map(undos.map(({ version, path }) => [plainVersion(version), path]));
    const idOf = new Map(versioned.map(({ version }) => [plainVersion(version), version]));
    return [
      ...draftEach(folder, versioned, ({ version, title, path }) => {
        const undo = undoOf.get(plainVersion(version));
        return { id: version, name: title, up: half(folder, path), down: undo ? half(folder, undo) : undefined };
      }),
      ...draftEach(folder, scripts(folder, "B"), ({ version, title, path }) => ({
        id: idOf.get(plainVersion(version)) ?? version,
        name: title,
        up: half(folder, path),
        covers: (id) => /^[\d.]+$/.test(id) && compareVersions(id, version) <= 0,
      })),
      ...draftEach(folder, scripts(folder, "R"), ({ title, path }) => ({
        id: `R__${title}`,
        name: title,
        repeat: "on-change",
        up: half(folder, path),
      })),
    ];
  },

  create(folder, name, now) {
    const last = [...scripts(folder, "V"), ...scripts(folder, "B")]
      .sort((a, b) => compareVersions(a.version, b.version))
      .at(-1);
    const version = last?.parts[1]?.replace(/\d+$/, (digits) => nextNumber(digits, now)) ?? "1";
    return { [`${last?.path.replace(/[^/]*$/, "") ?? ""}V${version}__${name}.sql`]: TEMPLATE };
  },
};
