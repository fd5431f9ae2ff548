import type { Voice } from "../report/trouble-text.ts";
import type { Logger } from "../supervisor/logger.ts";
import type { Workspace } from "./workspace.ts";

/** What a command works with. */
export interface Context {
  readonly workspace: Workspace;
  readonly logger: Logger | undefined;
  readonly voice: Voice;
  readonly version: string;
  /** Aborts when the user interrupts. */
  readonly signal: AbortSignal;
}

/** A command that runs until it is stopped. Its code is a bundle of its own, so that other commands do not load it. */
export type Service<Flags = never> = (context: Context, flags: Flags) => Promise<void>;
