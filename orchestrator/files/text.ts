import { isUtf8 } from "node:buffer";
import { readFileSync, statSync } from "node:fs";
import { isAbsolute, relative } from "node:path";
import { fault, type InputCode, messageOf, systemCodeOf } from "../../protocol/errors.ts";
import { MAX_MIGRATION_BYTES } from "../../protocol/limits.ts";
import { positionAt } from "../../protocol/position.ts";

export interface TextSource {
  /** The name to show in errors. */
  readonly file: string;
  readonly code: InputCode;
  /** For a file with no byte-order mark that is not UTF-8. */
  readonly encoding?: string;
  /** How the user can name an encoding for this kind of file, if they can. */
  readonly encodingSetting?: string;
}

const MARKS: readonly (readonly [string, string])[] = [
  ["efbbbf", "utf-8"],
  ["fffe", "utf-16le"],
  ["feff", "utf-16be"],
];

const ONE_BYTE = /^(windows-|iso-8859-|koi8-|ibm|macintosh)/;

/** A path as the user would type it. */
export function shownPath(path: string, cwd: string): string {
  const near = relative(cwd, path) || ".";
  return near.startsWith("../..") || isAbsolute(near) ? path : near;
}

/** Reports a failure to write as the user's to mend: at the place `file`, or in a sentence about `subject`. */
export function writing<T>({ file, subject = "It" }: { file?: string; subject?: string }, action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw fault("invalid_usage", `${subject} cannot be written: ${messageOf(error)}`, { file });
  }
}

function readBytes(path: string, { file, code }: TextSource): Buffer {
  let size: number;
  try {
    size = statSync(path).size;
    if (size <= MAX_MIGRATION_BYTES) return readFileSync(path);
  } catch (error) {
    const reason =
      systemCodeOf(error) === "ENOENT" ? "There is no such file." : `It cannot be read: ${messageOf(error)}`;
    throw fault(code, reason, { file });
  }
  const message = `The file has ${size} bytes, and the limit is ${MAX_MIGRATION_BYTES / 2 ** 20} MiB.`;
  throw fault("limit_exceeded", message, { file, hint: "Split it." });
}

export function readText(path: string, source: TextSource): string {
  return decodeText(readBytes(path, source), source);
}

/** The one place where users' bytes become text: strictly decoded, with no byte-order mark, and LF line ends. */
export function decodeText(bytes: Buffer, source: TextSource): string {
  const start = bytes.toString("hex", 0, 3);
  const marked = MARKS.find(([mark]) => start.startsWith(mark))?.[1];
  const encoding = marked ?? unmarkedEncoding(bytes, source.encoding);
  const refuse = (what: string, before: string): Error => {
    const hint = `Save it as UTF-8${source.encodingSetting ? `, or name its encoding with ${source.encodingSetting}` : ""}.`;
    const text = before.replace(/\r\n?/g, "\n");
    return fault(source.code, what, { file: source.file, line: positionAt(text, text.length).line, hint });
  };

  let text: string;
  try {
    text =
      encoding === "utf-8" && isUtf8(bytes) ? bytes.toString("utf8", marked ? 3 : 0) : decodeStrictly(bytes, encoding);
  } catch {
    const lenient = new TextDecoder(encoding).decode(bytes);
    throw refuse(`The file is not valid ${encoding.toUpperCase()}.`, lenient.slice(0, lenient.indexOf("\ufffd")));
  }
  if (text.includes("\0")) {
    throw refuse(
      "The file has a NUL character. It may be UTF-16 with no byte-order mark.",
      text.slice(0, text.indexOf("\0")),
    );
  }
  return text.includes("\r") ? text.replace(/\r\n?/g, "\n") : text;
}

/** Text in a one-byte code page is not valid UTF-8 by chance, so a newer file among old ones is read as what it is. */
function unmarkedEncoding(bytes: Buffer, named: string | undefined): string {
  if (!named) return "utf-8";
  return ONE_BYTE.test(new TextDecoder(named).encoding) && isUtf8(bytes) ? "utf-8" : named;
}

/** Decoding as a stream keeps Node from reading windows-1252 as Latin-1, which has no euro sign. */
function decodeStrictly(bytes: Buffer, encoding: string): string {
  const decoder = new TextDecoder(encoding, { fatal: true });
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}
