import { CsvError, parse } from "csv-parse/sync";
import { fault, messageOf } from "../../protocol/errors.ts";
import { positionAt } from "../../protocol/position.ts";
import type { Labels } from "./target.ts";

interface ListRow {
  /** By column name in lower case. Empty cells are left out. */
  readonly values: Labels;
  readonly line?: number;
}

const DELIMITERS = [",", "\t", ";", "|"];
const URL_LINE = /^"?[a-z][a-z\d+.-]+:\S/i;
const JSON_LINES = /^\s*\{.*\}\s*\n\s*\{/;
/** A title or an export's notes may stand above the header, but no more rows than this. */
const HEADER_WITHIN = 10;

/** Reads a list of targets: JSON, a table with a header, or one URL a line. `needed` are the columns that it must have. */
export function parseList(written: string, file: string, needed: readonly string[]): ListRow[] {
  // A list pasted from Markdown keeps its fences, and the closing one would be a tenant's name.
  const text = written.replace(/^```\w*[ \t]*$/gm, "");
  if (/^\s*[[{]/.test(text)) return parseJson(text, file);
  const lines = text.split("\n");
  const filled = lines
    .map((line, index) => ({ text: line.trim(), line: index + 1 }))
    .filter((each) => !/^(#|[\s,;]*$)/.test(each.text));
  if (filled.length === 0) return [];
  if (needed.join() === "url" && filled.every((each) => URL_LINE.test(each.text))) {
    return filled.map((each) => ({ values: { url: urlOn(each, file) }, line: each.line }));
  }
  for (const { line } of filled.slice(0, HEADER_WITHIN)) {
    const candidates = DELIMITERS.map((delimiter) => ({
      delimiter,
      columns: headerOf(lines[line - 1] ?? "", delimiter),
    }));
    const header = candidates
      .filter(({ columns }) => needed.every((name) => columns.includes(name)))
      .sort((a, b) => b.columns.length - a.columns.length)[0];
    if (header) return parseTable(lines.slice(line).join("\n"), file, line, header);
  }
  const stray = URL_LINE.test(filled[0]?.text ?? "") ? filled.find((each) => !URL_LINE.test(each.text)) : undefined;
  if (stray) throw fault("invalid_target", "This line is not a URL.", { file, line: stray.line });
  throw fault("invalid_target", `The list has no header row with the column ${needed.join(" and the column ")}.`, {
    file,
    hint: "Start it with a row such as name,url. Or write one URL a line, or JSON with no comments.",
  });
}

/** A second cell or a remark, taken for the end of the URL, would name another database. */
function urlOn({ text, line }: { text: string; line: number }, file: string): string {
  const url = text.replace(/[\s,;]+$/, "");
  const quoted = /^"([^"]*)"$/.exec(url)?.[1];
  if (quoted) return quoted.trim();
  if (!/^"|\t|\s#|^[^?]*[,;][^@]*$/.test(url)) return url;
  throw fault("invalid_target", "This line has more than a URL.", {
    file,
    line,
    hint: "Start a table with a header such as url,name. Put a URL that has a comma or a semicolon in double quotes.",
  });
}

/** Folds case, and the spaces and accents that spreadsheets and file systems write in more than one way. */
function columnName(written: string): string {
  return written.normalize("NFC").replace(/\s+/g, " ").trim().toLowerCase();
}

function headerOf(line: string, delimiter: string): string[] {
  try {
    return (parse(line, { delimiter, trim: true, relax_quotes: true })[0] ?? []).map(columnName);
  } catch {
    return [];
  }
}

function parseTable(
  body: string,
  file: string,
  headerLine: number,
  { delimiter, columns }: { delimiter: string; columns: string[] },
): ListRow[] {
  const twice = columns.find((name, index) => name && columns.indexOf(name) !== index);
  if (twice) throw fault("invalid_target", `Two columns are named "${twice}".`, { file, line: headerLine });
  const rows: ListRow[] = [];
  const take = (record: string[], { lines }: { lines: number }): null => {
    const line = headerLine + lines;
    const cells = record.map((cell) => cell.trim());
    if (cells.slice(columns.length).some(Boolean)) {
      throw fault("invalid_target", "The row has more cells than the header.", {
        file,
        line,
        hint: `Quote a value that has a ${JSON.stringify(delimiter)} in it.`,
      });
    }
    const pairs = columns.map((name, index) => [name, cells[index]]).filter(([name, value]) => name && value);
    const isHeaderAgain = columns.every((name, index) => name === columnName(cells[index] ?? ""));
    if (pairs.length > 0 && !isHeaderAgain) rows.push({ values: Object.fromEntries(pairs), line });
    return null;
  };
  try {
    // A remark is blanked, so that its commas and quotes mean nothing. A quoted cell may start with #.
    parse(body.replace(/^ *#.*/gm, ""), {
      delimiter,
      trim: true,
      relax_quotes: true,
      relax_column_count: true,
      on_record: take,
    });
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    // The parser's own message quotes the cell, which may hold a password.
    throw fault("invalid_target", "A quote in the list is misplaced or never closed.", {
      file,
      line: headerLine + Number(error.lines),
    });
  }
  return rows;
}

function parseJson(text: string, file: string): ListRow[] {
  const lines = text.trim().split(/\n\s*/);
  let document: unknown;
  try {
    document = JSON_LINES.test(text) ? lines.map((line) => JSON.parse(line)) : JSON.parse(text);
  } catch (error) {
    const at = /position (\d+)/.exec(messageOf(error))?.[1];
    throw fault("invalid_target", "The list is not valid JSON.", {
      file,
      line: at ? positionAt(text, Number(at)).line : undefined,
    });
  }
  const items = isObject(document) ? (document.targets ?? [document]) : document;
  if (!Array.isArray(items)) throw fault("invalid_target", "The list must be a JSON array.", { file });
  return items.map((item: unknown, index) => {
    if (typeof item === "string") return { values: { url: item.trim() } };
    const { labels, ...fields } = isObject(item) ? item : { item: {} };
    const pairs = Object.entries({ ...(isObject(labels) ? labels : { labels }), ...fields }).filter(
      ([, value]) => value != null && value !== "",
    );
    if (pairs.some(([, value]) => isUnfit(value))) {
      throw fault("invalid_target", `Item ${index + 1} must be a URL, or an object of texts and small numbers.`, {
        file,
      });
    }
    return { values: Object.fromEntries(pairs.map(([key, value]) => [columnName(key), String(value).trim()])) };
  });
}

function isUnfit(value: unknown): boolean {
  return typeof value === "object" || (Number.isInteger(value) && !Number.isSafeInteger(value));
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
