import { type Edit, edited } from "../../kit/edits.ts";
import { Tokens } from "../../kit/tokens.ts";
import type { Connection } from "../connection/connection.ts";
import { lexicon } from "../dialect.ts";

/** Reads version comments as one server does, by asking it about each version once. */
export class VersionComments {
  readonly #server: Connection;
  readonly #runs = new Map<string, boolean>();

  constructor(server: Connection) {
    this.#server = server;
  }

  /**
   * The statement without the comments that the server passes over. Undefined if one has its end between quotes, where
   * only a server that passes over it would see it.
   */
  async resolve(sql: string): Promise<string | undefined> {
    if (!/\/\*M?!/.test(sql)) return sql;
    const skipped: Edit[] = [];
    let opener = { start: 0, text: "" };
    for (const tokens = new Tokens(sql, lexicon); tokens.next(); ) {
      const { kind, value, start, end, inExecutable } = tokens;
      if (kind === "mark" && inExecutable) opener = { start, text: value };
      else if (kind === "mark" && !(await this.#isRun(opener.text)))
        skipped.push({ start: opener.start, end, text: " " });
      else if (inExecutable && value.includes("*/") && !(await this.#isRun(opener.text))) return undefined;
    }
    return edited(sql, skipped);
  }

  async #isRun(opener: string): Promise<boolean> {
    const runs = this.#runs.get(opener) ?? (await this.#server.value(`SELECT 0 ${opener} + 1 */ LIMIT 1`)) === "1";
    this.#runs.set(opener, runs);
    return runs;
  }
}
