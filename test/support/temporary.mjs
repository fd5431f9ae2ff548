import { accessSync, constants, mkdtempSync, realpathSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const MEMORY = "/dev/shm";
const ROOM = 2 ** 31;

/** A container's is small, and may run no programs. */
function isUsable(folder) {
  const probe = join(folder, `flotilla-probe-${process.pid}`);
  try {
    const { bavail, bsize } = statfsSync(folder);
    writeFileSync(probe, "", { mode: 0o700, flag: "wx" });
    try {
      accessSync(probe, constants.X_OK);
    } finally {
      rmSync(probe);
    }
    return bavail * bsize > ROOM;
  } catch {
    return false;
  }
}

const PARENT = realpathSync(isUsable(MEMORY) ? MEMORY : tmpdir());

/** A new folder, in memory if there is room, so that nothing waits for the disk. The caller removes it. */
export const temporaryFolder = (name) => mkdtempSync(join(PARENT, `flotilla-${name}-`));
