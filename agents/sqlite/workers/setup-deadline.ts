import { pathToFileURL } from "node:url";
import { DEADLINES } from "../../../protocol/deadlines.ts";
import { type FlotillaError, fault } from "../../../protocol/errors.ts";
import type { Settings } from "../../../protocol/model.ts";

/** The setup modules that this thread has imported. */
const imported = new Set<string>();
/** In the main thread, those that never loaded, so that each target need not wait for them again. */
const overdue = new Map<unknown, FlotillaError>();

/** In a worker: imports the setup module once, and says when. A failure is left for the connection to report. */
export async function importSetup({ options }: Settings, announce: (file: string | null) => void): Promise<void> {
  const file = options.setup;
  if (typeof file !== "string" || imported.has(file)) return;
  imported.add(file);
  announce(file);
  await import(pathToFileURL(file).href).catch(() => {});
  announce(null);
}

export function overdueSetup({ options }: Settings): FlotillaError | undefined {
  return overdue.get(options.setup);
}

/** Gives the listener for one worker's announcements. The clock runs here, because a loop would stop the worker's. */
export function setupDeadline(onOverdue: (error: FlotillaError) => void): (file: string | null) => void {
  let timer: NodeJS.Timeout | undefined;
  return (file) => {
    clearTimeout(timer);
    if (file === null) return;
    timer = setTimeout(() => {
      const message = `The setup module cannot be loaded: its import did not end within ${DEADLINES.loadMs / 1000} s.`;
      const error = fault("invalid_config", message, { file });
      overdue.set(file, error);
      onOverdue(error);
    }, DEADLINES.loadMs);
  };
}
