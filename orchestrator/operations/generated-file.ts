import {
  existsSync,
  mkdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from "node:fs";
import { dirname } from "node:path";
import { fault, systemCodeOf } from "../../protocol/errors.ts";
import { shownPath, writing } from "../files/text.ts";
import { emptyReport, type Report } from "../run/report.ts";

export interface GeneratedReport extends Report<never> {
  readonly file: string;
  readonly state: "written" | "current" | "stale";
  /** What it was made from, where there is a choice. */
  readonly source?: string;
}

interface Generated {
  readonly path: string;
  /** Its first line. A file that starts otherwise is somebody's own, and is never written over. */
  readonly header: string;
  readonly body: string;
  /** Only compare. */
  readonly check?: boolean;
}

export function writeGenerated(
  command: string,
  { path, header, body, check }: Generated,
  cwd: string,
): GeneratedReport {
  const file = shownPath(path, cwd);
  const text = `${header}\n${body}`;
  const report = (state: GeneratedReport["state"]): GeneratedReport => ({ ...emptyReport(command), file, state });
  // Reading a pipe or a device might never end.
  const isFile = existsSync(path) && statSync(path).isFile();
  const old = isFile ? writing({ file }, () => readFileSync(path, "utf8").replace(/^\ufeff/, "")) : "";
  // Git may have checked it out with other line ends.
  if (old.replaceAll("\r\n", "\n") === text.replaceAll("\r\n", "\n")) return report("current");
  if (check) return report("stale");
  if (old && !old.startsWith(header)) {
    throw fault("invalid_usage", `This file was not written by \`flotilla ${command}\`, so it is left as it is.`, {
      file,
      hint: "Choose another with --out.",
    });
  }
  writing({ file }, () => replace(path, text));
  return report("written");
}

/** A write that fails leaves the old file whole, and no part of the new one. */
function replace(path: string, text: string): void {
  mkdirSync(dirname(path), { recursive: true });
  const old = statSync(path, { throwIfNoEntry: false });
  if (old && !old.isFile()) {
    writeFileSync(path, text);
    return;
  }
  const real = old ? realpathSync(path) : path;
  const draft = `${real}.${process.pid}.new`;
  try {
    writeFileSync(draft, text, { mode: old?.mode, flush: true });
    renameSync(draft, real);
  } catch (error) {
    rmSync(draft, { force: true });
    // The file may be writable in a folder that is not, or be mounted by itself.
    if (!/^(EACCES|EPERM|EROFS|EBUSY)$/.test(systemCodeOf(error))) throw error;
    writeFileSync(real, text, { flush: true });
  }
}
