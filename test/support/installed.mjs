import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";

/** The path of a program of the system's, or undefined where it is not installed. */
export function findProgram(name) {
  return [...process.env.PATH.split(delimiter), "/usr/sbin"].map((dir) => join(dir, name)).find(existsSync);
}

/** For `beforeEach`: without the program a test is skipped, and in CI it fails. */
export function needs(name) {
  return ({ skip }) => {
    if (!findProgram(name) && process.env.CI) throw new Error(`CI needs ${name}, which is not installed.`);
    skip(!findProgram(name), `${name} is not installed`);
  };
}
