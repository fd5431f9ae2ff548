import type { ScriptOptions } from "../../protocol/model.ts";
import type { Statement } from "./scanner.ts";
import type { TokenKind } from "./tokens.ts";

/** How an engine quotes and comments. */
export interface Lexicon {
  /** Each opening character of a quoted name, with its closing one. */
  readonly nameQuotes: Readonly<Record<string, string>>;
  readonly nestedComments?: boolean;
  /** `$tag$ ... $tag$` */
  readonly dollarQuotes?: boolean;
  /** `E'...'`, in which a backslash escapes. */
  readonly escapeStrings?: boolean;
  /** A byte-order mark before a token, as joined files have, counts as white space. */
  readonly blankMarks?: boolean;
  /** Sticky patterns for a language that is not SQL: tokens to try first. */
  readonly ownTokens?: readonly (readonly [RegExp, TokenKind])[];
  /** The quotes in which a backslash escapes. */
  readonly backslashQuotes?: string;
  /** `'...'` and `"..."` are both strings, in which a backslash escapes and a quote may also be doubled. */
  readonly backslashStrings?: boolean;
  /** What starts a comment that runs to the end of its line, as a sticky pattern. By default `--`. */
  readonly lineComment?: RegExp;
  /** What opens a comment whose text the server runs, as a sticky pattern. */
  readonly executableComment?: RegExp;
}

/** What the step runner must know about a statement. An ordinary one has no traits. */
export interface Traits {
  /** Transaction control, which the runner takes over, or a line that is dropped. */
  readonly control?: "begin" | "commit" | "ignored";
  /** It sets a savepoint, or it releases or rolls back to one. */
  readonly savepoint?: "sets" | "uses";
  /** Why a script with this statement cannot run. */
  readonly refusal?: string;
  /** It cannot run in a transaction. */
  readonly outside?: boolean;
  /**
   * What is known after it was cut off outside a transaction. `rerun`: running it twice is harmless.
   * `inspect`: the session can look. Otherwise nothing.
   */
  readonly recovery?: "rerun" | "inspect";
  /** It may commit part of its work, so outside a transaction even its error leaves the outcome unknown. */
  readonly commits?: boolean;
  /** It changes the session and not the database, so it runs again when its script resumes. */
  readonly setting?: boolean;
  /** Settings with the same slot undo each other, so only the last runs again. */
  readonly slot?: string;
  /** The temporary object that it creates, which a resumed script would not find. */
  readonly temporary?: string;
  /** Values that it leaves in the session and that a resumed script would not find, as later SQL names them. */
  readonly remembers?: readonly string[];
  /** Why a rollback does not undo it. */
  readonly irreversible?: string;
  /** Lines of data follow it, up to a line `\.`. */
  readonly inlineData?: boolean;
  /** The SQL to send in its place. */
  readonly replacement?: string;
  /** A word for the engine's own session to act on. */
  readonly tag?: string;
}

/** A row of a dialect's table: the first pattern that matches a statement's head gives its traits. */
export type Rule = readonly [pattern: RegExp, traits: Traits | ((sql: string, options: ScriptOptions) => Traits)];

/** Takes each token of one statement in turn, written as in a head, and says whether a body is open after it. */
export type BodyReader = (token: string, parentheses: number) => boolean;

export interface Dialect {
  readonly lexicon: Lexicon;
  /**
   * Patterns are matched against the head: the statement's first tokens, joined by single spaces, words in upper
   * case, every string as `'` and every quoted name as `"`.
   */
  readonly rules: readonly Rule[];
  /** Statements with such a head may have a body, in which semicolons end nothing until an `END` follows one. */
  readonly hasBody?: RegExp;
  /** The last one or two words before a body. Where blocks nest, a reader for a statement with this first word. */
  readonly bodyOpener?: readonly [string] | readonly [string, string] | ((first: string) => BodyReader | undefined);
  /** The word that starts a line which chooses another end for statements. Only that ends one that has a body. */
  readonly delimiterCommand?: string;
  /**
   * A statement that is `outside` commits the open transaction, as the server would have it. A script has no transaction
   * but those that it begins itself.
   */
  readonly implicitCommits?: boolean;
  /** The character that starts a command for the engine's own shell, and the commands that are safe to drop. */
  readonly shellCommand?: { readonly mark: string; readonly ignored?: RegExp; readonly shell: string };
  /** Rewrites the scanned statements, for traits that depend on the statements before. */
  readonly arrange?: (statements: Iterable<Statement>, text: string, options: ScriptOptions) => Iterable<Statement>;
}
