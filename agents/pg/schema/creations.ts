import { parseNameList } from "../../../protocol/search-path.ts";
import type { Program } from "../../kit/program.ts";
import { statementsOf, textOf } from "../../kit/statement-list.ts";
import { nameList } from "../sql/scope.ts";

const NAME = String.raw`(?:"(?:[^"]|"")+"|[\p{L}_][\p{L}\p{N}_$]*)`;
const CREATES = new RegExp(
  String.raw`\bcreate\s+(extension|schema|publication|server|table)\s+(?!if\s+not\s+exists\b)(?:authorization\s+)?(?:${NAME}\.)?(${NAME})`,
  "giu",
);
/** The name is left out where it is worked out at run time. */
const MAKES_SCHEMA = new RegExp(
  String.raw`(?:\bcreate_?\s*schema\b\s*(?:if\s+not\s+exists\s+)?(?:authorization\s+)?|\balter\s+schema\s+\S+\s+rename\s+to\s+)(${NAME}(?=[\s;]|$|['"\x60]\s*[),;]))?`,
  "giu",
);

/** What migrations make, by their text: the server cannot say what a file will need when it runs again. */
export class Creations {
  readonly #texts: readonly string[];
  readonly #outright: readonly { kind: string; name: string }[];
  #schemas: readonly (string | undefined)[] | undefined;

  constructor(migrations: readonly Program[]) {
    this.#texts = migrations.flatMap(({ statements }) =>
      [...statementsOf(statements)].map(({ start, end }) => textOf(statements, start, end)),
    );
    this.#outright = this.#all(CREATES).map(([, kind = "", name = ""]) => ({
      kind: kind.toLowerCase(),
      name: parseNameList(name)[0] ?? "",
    }));
  }

  /** An SQL array: the names of one kind that they create with no IF NOT EXISTS. */
  outright(wanted: string): string {
    return nameList(this.#outright.filter(({ kind }) => kind === wanted).map(({ name }) => name));
  }

  /** Whether they use a schema that none of them can have made. */
  presuppose(schema: string): boolean {
    this.#schemas ??= this.#all(MAKES_SCHEMA).map(([, name]) => name && parseNameList(name)[0]);
    if (this.#schemas.some((name) => name === undefined || name === schema)) return false;
    const name = schema.replace(/[^\p{L}\p{N}_]/gu, ".");
    const use = new RegExp(
      String.raw`(?<![\p{L}\p{N}_])${name}"?\.|\b(schema|search_path)\b[^;]{0,200}?[\s"',=]${name}(?![\p{L}\p{N}_])`,
      "iu",
    );
    return this.#texts.some((text) => use.test(text));
  }

  #all(pattern: RegExp): RegExpExecArray[] {
    return this.#texts.flatMap((text) => [...text.matchAll(pattern)]);
  }
}
