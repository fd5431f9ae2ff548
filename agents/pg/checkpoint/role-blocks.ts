import { type Edit, edited } from "../../kit/edits.ts";
import { tokensOf } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";
import { bodyOutline } from "../scratch/outline.ts";

const OPENS_STATEMENT = /^(;|begin|then|else|loop)$/i;
const FIRST_WORD = /^(grant|revoke|alter|create|execute)$/i;
/** The server's and the database's own objects, and schemas that are there before the dump. */
const THERE_ALREADY = "database |tablespace |parameter |schema (public |% |' )(?!,)";
const DUMPED = new RegExp(
  "^(execute (format \\( )?' )?(" +
    `(grant|revoke) [^;]*?\\bon (?!${THERE_ALREADY})|alter default privileges |create policy |` +
    "alter (table|sequence|view|materialized|function|procedure|routine|type|domain|schema (?!public ))[^;,]*(\\(.*\\) )?owner to )",
);

/**
 * A DO block that makes roles is repeated before the dump, when no table is there yet. This gives the block with
 * `NULL` for each statement that gives those roles an object or a right on one, since the dump has what these did.
 */
export function withoutDumped(block: string): string {
  const body = tokensOf(block, lexicon).find(({ kind }) => kind === "body")?.value;
  if (!body) return block;
  const quote = body.slice(0, body.indexOf("$", 1) + 1);
  const code = body.slice(quote.length, -quote.length);
  const edits: Edit[] = [];
  let previous = ";";
  let start: number | undefined;
  for (const { value, start: at } of tokensOf(code, lexicon)) {
    if (start === undefined && OPENS_STATEMENT.test(previous) && FIRST_WORD.test(value)) start = at;
    previous = value;
    if (start === undefined || value !== ";") continue;
    if (DUMPED.test(bodyOutline(code.slice(start, at)))) edits.push({ start, end: at, text: "NULL" });
    start = undefined;
  }
  return block.replace(body, () => quote + edited(code, edits) + quote);
}
