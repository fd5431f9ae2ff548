import type { Workspace } from "../run/workspace.ts";
import type { Logger } from "../supervisor/logger.ts";

/** What the text of a result needs to know of the command line, to say what the user could type next. */
export interface TextContext {
  /** A command for the same targets and files as this run. */
  command(words: string): string;
  /** This run's own command, with more flags. */
  again(flags?: string): string;
  readonly verbose: boolean;
}

/** What a command works with. */
export interface CommandContext {
  readonly workspace: Workspace;
  readonly logger: Logger | undefined;
  readonly textContext: TextContext;
  readonly version: string;
  /** Aborts when the user interrupts. */
  readonly signal: AbortSignal;
}

/** A command that runs until it is stopped. Its code is a bundle of its own, so that other commands do not load it. */
export type Service<Flags = never> = (context: CommandContext, flags: Flags) => Promise<void>;
