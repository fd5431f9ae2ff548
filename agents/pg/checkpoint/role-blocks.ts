import { edited } from "../../kit/edits.ts";
import { tokensOf } from "../../kit/tokens.ts";
import { lexicon } from "../dialect.ts";
import { bodyOutline } from "../scratch/outline.ts";
import { statementSpans } from "../sql/bodies.ts";

const OPENING = /^(;|begin|then|else|loop)? (grant|revoke|alter|create|execute)$/i;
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
  const body = tokensOf(block, lexicon).find(({ kind }) => kind === "body");
  if (!body) return block;
  const edits = statementSpans(body, OPENING)
    .filter(([start, end]) => DUMPED.test(bodyOutline(block.slice(start, end))))
    .map(([start, end]) => ({ start, end, text: "NULL" }));
  return edited(block, edits);
}
