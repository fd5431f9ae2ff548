import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { Script } from "node:vm";

/** A hash of the bundles, which the build fills in. */
declare const BUILD_ID: string;

/**
 * Runs one of the bundles beside this file. Compiling a bundle takes as long as all else that a short run does, so V8's
 * compiled code is kept next to it, where only whoever could change the bundle can write. The cache holds just the
 * functions that have run, so only a `typical` run saves one. Without it, everything works, more slowly.
 */
export function loadBundle(name: string, typical: boolean): void {
  const filename = join(__dirname, `${name}.js`);
  const source = readFileSync(filename, "utf8");
  // V8 checks only the source's length against a cache, so the name carries the build's own id.
  const cache = join(
    __dirname,
    `${name}.${BUILD_ID}.${process.versions.v8}.${process.arch}.${process.execArgv.length}.cache`,
  );
  const cachedData = attempt(() => readFileSync(cache));
  const script = new Script(source, { filename, cachedData });
  if (typical && (!cachedData || script.cachedDataRejected)) {
    process.once("exit", () =>
      attempt(() => {
        writeFileSync(`${cache}.${process.pid}`, script.createCachedData(), { flush: true });
        renameSync(`${cache}.${process.pid}`, cache);
      }),
    );
  }
  script.runInThisContext()(require, pathToFileURL(filename).href);
}

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}
