import type Database from "better-sqlite3";
import { statementsIn } from "./query.ts";

export interface Instruction {
  readonly opcode: string;
  readonly p1: number;
  readonly p2: number;
  readonly p3: number;
}

/** The program that SQLite has compiled a statement to. Undefined for one that wants parameters. */
export function instructionsOf({ source, database }: Database.Statement): Instruction[] | undefined {
  const [text = source] = statementsIn(source);
  const listing = database.prepare<[], Instruction>(`EXPLAIN ${text}`).safeIntegers(false);
  try {
    return listing.all();
  } catch (error) {
    if (error instanceof RangeError || error instanceof TypeError) return undefined;
    throw error;
  }
}
