import { writeFileSync } from "node:fs";
import { Socket } from "node:net";
import { messageOf, systemCodeOf } from "./errors.ts";

/**
 * Runs a command whose result goes to stdout, and sets the exit status. A write that fails never stops the command, which
 * may be a rollout. It is said on stderr, and the status is then not 0, unless the reader merely left, as `head` does.
 */
export function runCommand(command: () => Promise<number>): void {
  const { stdout, stderr } = process;
  let lost = false;
  let status: number | undefined;
  const settle = (): void => {
    if (status !== undefined) process.exitCode = lost ? status || 1 : status;
  };
  stderr.on("error", () => {});
  stdout.on("error", (error) => {
    if (lost || /^(EPIPE|ECONNRESET)$/.test(systemCodeOf(error))) return;
    lost = true;
    stderr.write(`error: The output could not be written: ${messageOf(error)}\n`);
    settle();
  });
  if (!((stdout as unknown) instanceof Socket)) {
    // Node writes to a file once, and drops whatever a nearly full disk did not take.
    stdout._write = (chunk: Buffer, _encoding, done) => {
      try {
        writeFileSync(1, chunk);
      } catch (error) {
        return done(error as Error);
      }
      done();
    };
  }
  void command().then((result) => {
    status = result;
    settle();
  });
}
