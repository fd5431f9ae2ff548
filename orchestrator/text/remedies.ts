import type { Problem, Remedy } from "../plan/plan.ts";
import { indent } from "../run/phrases.ts";
import type { TextContext } from "./context.ts";
import { shellWord } from "./terminal.ts";

/**
 * What to do about a problem. A command that is printed whole may be run unread, so none records unfinished work as
 * done. The verdicts that would are only named, after what must be true for them.
 */
interface Advice {
  readonly first: string;
  readonly command?: string;
  readonly otherwise?: string;
}

/** `id` and `previous` are shell words, and `only` is the flag for one target that has the problem. */
type Adviser = (words: { id: string; only: string; previous: string; code: Problem["code"] }) => Advice;

const BY_CODE: Readonly<Record<Problem["code"], Adviser>> = {
  changed: ({ id }) => ({
    first: "Restore the file, and put the change in a new migration. If nothing in the edit needs to run:",
    command: `resolve ${id} --as accepted`,
  }),
  missing_file: ({ id }) => ({
    first: "Restore the file. If that was on purpose:",
    command: `resolve ${id} --as accepted`,
  }),
  ahead: ({ id }) => ({
    first: "Use the newer files, or go on with --ignore-missing. If it is gone for good:",
    command: `resolve ${id} --as accepted`,
  }),
  out_of_order: () => ({
    first: "Give it a newer id, or run it late:",
    command: "apply --ignore-order",
    otherwise: "If it is not to run at all, list it in `ignore` under [migrations].",
  }),
  untracked: () => ({
    first: "Say which is the last one that it has had, or none. Where targets differ, take each kind with --only:",
    command: "baseline --through ID",
  }),
  drift: () => ({ first: "Mend it, or list it in `ignore` under [drift]. To see all of it:", command: "drift" }),
  foreign_history: () => ({ first: "Take that history over:", command: "adopt" }),
  interrupted: ({ id, only }) => ({
    first: "Look at the database. If the statement had no effect, or you have undone it, let it run again:",
    command: `resolve ${id} --as undone ${only}`,
    otherwise: "Only if all of it took effect, make the verdict `done`.",
  }),
};

const BY_REMEDY: Readonly<Record<Exclude<Remedy, "none">, Adviser>> = {
  rerun: ({ id, only }) => ({
    first: "Undo what it has done, or make sure that it is safe to repeat. Then let it run again:",
    command: `resolve ${id} --as undone ${only}`,
  }),
  restore: ({ id, only }) => ({
    first: "Put the file back as it was, and it carries on. Or undo the whole migration by hand, and then:",
    command: `resolve ${id} --as reverted ${only}`,
  }),
  "by-hand": ({ id, only }) => ({
    first: "Undo by hand what it has done, and then:",
    command: `resolve ${id} --as reverted ${only}`,
    otherwise: "Only if you finish all of it by hand, make the verdict `applied`.",
  }),
  revert: ({ id, only, previous }) => ({
    first: "To finish reverting it:",
    command: `revert --to ${previous} ${only}`,
    otherwise: `To keep it, put back by hand what was undone, and only then resolve ${id} with the verdict \`applied\`.`,
  }),
  renumber: () => ({
    first: "If it is another migration, it has not run: give it a newer id, and restore the old file.",
    otherwise: "If it is the same one, give it its old name back first.",
  }),
  redefine: () => ({
    first: "Define that in a repeatable migration too. If it is meant to go, drop it by name in this file.",
    otherwise: "If it does not depend on what is dropped, go on with --ignore-checksum.",
  }),
  adopt: ({ code }) =>
    code === "interrupted"
      ? { first: "Repair it with that tool, then:", command: "adopt" }
      : {
          first: "Restore the file. Or, if the database is right as it is:",
          command: `adopt --ignore-${code === "changed" ? "checksum" : "missing"}`,
        },
};

/** Whether the command for one problem would also settle another, on which it would record what has not run. */
function wouldMisrecord(problem: Problem, other: Problem): boolean {
  if (problem.code === "untracked") return other.code === "foreign_history";
  return (
    problem.code === "changed" &&
    !problem.remedy &&
    other.remedy === "renumber" &&
    other.migration === problem.migration
  );
}

/** `name` is a target that has the problem, and `all` are the problems of the whole fleet. */
export function remedyFor(problem: Problem, name: string, all: readonly Problem[], textContext: TextContext): string[] {
  const { code, remedy, migration = "ID", previous = "ID" } = problem;
  if (remedy === "none") return [];
  const only = `--only ${shellWord(name)}`;
  const words = { code, id: shellWord(migration), previous: shellWord(previous), only };
  // A run log of a later release may have a remedy that this one does not know.
  const { first, command, otherwise } = ((remedy && BY_REMEDY[remedy]) ?? BY_CODE[code])(words);
  const scope = all.some((other) => wouldMisrecord(problem, other)) ? ` ${only}` : "";
  return [first, ...indent(command ? [textContext.command(command + scope)] : []), ...(otherwise ? [otherwise] : [])];
}
