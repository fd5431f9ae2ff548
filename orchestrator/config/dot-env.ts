import { statSync } from "node:fs";
import { readText, shownPath } from "../files/text.ts";
import type { Environment } from "./config.ts";

/** A folder of this name, as a Python environment may be, holds no variables. */
export function readDotEnv(path: string, cwd: string): Environment {
  if (statSync(path, { throwIfNoEntry: false })?.isDirectory() !== false) return {};
  const text = readText(path, { file: shownPath(path, cwd), code: "invalid_config" });
  // Required here, so that it is loaded only when there is such a file.
  const { parse } = require("dotenv") as typeof import("dotenv");
  return parse(text);
}
