import { existsSync, readdirSync } from "node:fs";
import { delimiter, join } from "node:path";

/** Debian keeps PostgreSQL's server off the path, in a folder for each version. */
const POSTGRES = "/usr/lib/postgresql";
const ELSEWHERE = [
  "/usr/sbin",
  ...(existsSync(POSTGRES) ? readdirSync(POSTGRES) : []).map((version) => join(POSTGRES, version, "bin")),
];

/** The path of a program of the system's, or undefined where it is not installed. */
export function findProgram(name) {
  return [...process.env.PATH.split(delimiter), ...ELSEWHERE].map((dir) => join(dir, name)).find(existsSync);
}

/** For `beforeEach`: without the program a test is skipped, and in CI it fails. */
export function needs(name) {
  return ({ skip }) => {
    if (!findProgram(name) && process.env.CI) throw new Error(`CI needs ${name}, which is not installed.`);
    skip(!findProgram(name), `${name} is not installed`);
  };
}
