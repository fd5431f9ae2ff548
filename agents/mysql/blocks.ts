import type { BodyReader } from "../kit/dialect.ts";

/** The token that ends the fixed part of each kind of stored program's header. */
const HEADER_ENDS: Readonly<Record<string, string>> = { PROCEDURE: ")", FUNCTION: ")", TRIGGER: "ROW", EVENT: "DO" };
const OTHER_OBJECT = /^(TABLE|VIEW|INDEX|DATABASE|SCHEMA|SEQUENCE|USER|ROLE|SERVER|TABLESPACE)$/;
const BLOCK = /^(BEGIN|IF|CASE|LOOP|WHILE|REPEAT|FOR)$/;
/** Statements follow these at once. The other blocks start with a condition. */
const BARE_BLOCK = /^(BEGIN|LOOP|REPEAT)$/;
const SIMPLE =
  /^(RETURN|SELECT|WITH|SET|INSERT|UPDATE|DELETE|REPLACE|CALL|DO|CREATE|ALTER|DROP|TRUNCATE|SIGNAL|RESIGNAL|EXECUTE|GET)$/;

/**
 * `kind`: before the word that says what is created. `header`: in a stored program's name and parameters. `preamble`: a
 * statement comes, after words that do not matter. `start`: a statement starts here. `inside`: in one. `over`: no body.
 */
type Place = "kind" | "header" | "preamble" | "start" | "inside" | "over";

/**
 * Follows the blocks of a compound statement. A keyword opens or closes one only where a statement starts, since `IF`,
 * `REPEAT` and `CASE` also occur in expressions, and `begin` and `end` are legal names.
 */
export function blockReader(first: string): BodyReader | undefined {
  const defines = first === "CREATE" || first === "ALTER";
  if (!defines && !BLOCK.test(first)) return undefined;
  let place: Place = defines ? "kind" : "start";
  let headerEnd = "";
  let previous = "";
  let count = 0;
  let blocks = 0;
  /** Open CASE expressions, whose THEN and ELSE start no statement. */
  let cases = 0;
  /** The first word of the current inner statement. */
  let verb = "";

  function begin(token: string): Place {
    verb = token;
    if (token === "END") blocks -= 1;
    else if (BLOCK.test(token)) blocks += 1;
    return BARE_BLOCK.test(token) || /^(ELSE|NOT|ATOMIC)$/.test(token) ? "start" : "inside";
  }

  function goOn(token: string): Place {
    if (previous === ":" && token !== "=") return begin(token);
    if (previous === "." || previous === "@" || verb === "END") return "inside";
    if (token === "CASE") cases += 1;
    else if (token === "END" && cases > 0) cases -= 1;
    else if (token === "REPEAT" && previous === "END") blocks -= 1;
    else if (token === "HANDLER" && /^(CONTINUE|EXIT|UNDO)$/.test(previous)) return "preamble";
    else if (token === "THEN" && cases === 0) return "start";
    else if (token === "DO" && (verb === "WHILE" || verb === "FOR")) return "start";
    return "inside";
  }

  function next(token: string): Place {
    // On its own, BEGIN starts a transaction.
    const beginsTransaction = count === 2 && first === "BEGIN" && token !== "NOT";
    if (place === "over" || beginsTransaction) return "over";
    if (token === ";") {
      cases = 0;
      return "start";
    }
    switch (place) {
      case "kind":
        headerEnd = HEADER_ENDS[token] ?? "";
        if (headerEnd) return "header";
        return OTHER_OBJECT.test(token) ? "over" : place;
      case "header":
        return token === headerEnd ? "preamble" : place;
      case "preamble": {
        const starts = token !== "FOR" && previous !== "CHARACTER" && (BLOCK.test(token) || SIMPLE.test(token));
        return starts ? begin(token) : place;
      }
      case "start":
        return begin(token);
      case "inside":
        return goOn(token);
    }
  }

  return (token, parentheses) => {
    count += 1;
    if (parentheses === 0) place = next(token);
    previous = token;
    return place !== "over" && blocks > 0 && !(count === 1 && first === "BEGIN");
  };
}
