import { addAbortSignal } from "node:stream";
import { buffer } from "node:stream/consumers";
import { cancelled } from "../../protocol/errors.ts";

const ANNOUNCE_AFTER_MS = 2000;

let stdin: Promise<Buffer> | undefined;

/**
 * It can be read only once, and a service looks for its targets many times. Its writer may rightly take any time, so the
 * wait has no deadline: it is announced, and ends with an interruption.
 */
export function readStdin(signal: AbortSignal, onWait: () => void): Promise<Buffer> {
  if (stdin) return stdin;
  const timer = setTimeout(onWait, ANNOUNCE_AFTER_MS);
  stdin = buffer(addAbortSignal(signal, process.stdin))
    .catch((error) => Promise.reject(signal.aborted ? cancelled() : error))
    .finally(() => clearTimeout(timer));
  return stdin;
}
