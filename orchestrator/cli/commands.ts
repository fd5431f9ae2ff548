import { Option } from "commander";
import { adopt } from "../operations/adopt.ts";
import { apply } from "../operations/apply.ts";
import { baseline } from "../operations/baseline.ts";
import { type EmbedOptions, embed } from "../operations/embed.ts";
import { health } from "../operations/health.ts";
import { history } from "../operations/history.ts";
import { type ResolveOptions, resolve } from "../operations/resolve.ts";
import { revert } from "../operations/revert.ts";
import { type ReviewOptions, review } from "../operations/review.ts";
import { init, newMigration } from "../operations/scaffold.ts";
import { seed } from "../operations/seed.ts";
import { targets } from "../operations/targets.ts";
import { VERDICTS } from "../plan/resolve.ts";
import type { Report } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import type { TextContext } from "../text/context.ts";
import { fleetText } from "../text/fleet.ts";
import { generatedText, healthText, historyText, scaffoldText, targetsText } from "../text/listing.ts";
import {
  FILE_FLAGS,
  REPORT_FLAG,
  ROLLOUT_FLAGS,
  SCRATCH_FLAG,
  TARGET_FLAGS,
  TOLERANCE_FLAGS,
  YES_FLAG,
} from "./flags.ts";
import { LINT_COMMAND } from "./lint-command.ts";
import { SCHEMA_COMMANDS } from "./schema-commands.ts";

/** How a command is typed, and what its help says. */
export interface Usage {
  readonly usage: string;
  readonly summary: string;
  readonly details?: string;
  readonly examples: readonly string[];
  readonly options: readonly Option[];
}

/** One row of the command line. `Flags` is what commander makes of its options, whose names match the operation's. */
export interface CommandSpec<Flags = never, Result extends Report<unknown> = Report<unknown>> extends Usage {
  perform(run: Run, flags: Flags, args: readonly string[]): Promise<Result>;
  text(report: Result, textContext: TextContext, elapsedMs: number, flags: Flags): string[][];
  /** Whether it found what it was asked to look for, which is exit status 3. */
  found?(report: Result, flags: Flags): boolean;
}

function command<Flags, Result extends Report<unknown>>(spec: CommandSpec<Flags, Result>): CommandSpec {
  return spec as unknown as CommandSpec;
}

const FLEET_FLAGS = [...FILE_FLAGS, ...TARGET_FLAGS];

export const COMMANDS: readonly CommandSpec[] = [
  command({
    usage: "init",
    summary: "start a project, or pick up the one that another tool has here",
    examples: ["flotilla init && flotilla apply"],
    options: FILE_FLAGS.filter(({ long }) => long !== "--config"),
    perform: async ({ config }) => init(config),
    text: scaffoldText,
  }),
  command({
    usage: "new <name...>",
    summary: "write the next migration file",
    examples: ["flotilla new add_email_to_users"],
    options: FILE_FLAGS,
    perform: async ({ config }, _, words) => newMigration(config, words.join(" ")),
    text: scaffoldText,
  }),
  command({
    usage: "review",
    summary: "say where each target stands; only reads",
    examples: ["flotilla review", "flotilla review --check --glob 'tenants/*.db'"],
    options: [
      new Option("--check", "exit with status 3 if anything is pending"),
      REPORT_FLAG,
      ...FLEET_FLAGS,
      ...TOLERANCE_FLAGS,
    ],
    perform: (run, flags: ReviewOptions & { check?: boolean }) => review(run, flags),
    text: fleetText,
    found: ({ summary }, { check }) => check === true && summary.pending !== undefined,
  }),
  command({
    usage: "apply",
    summary: "apply pending migrations, wave by wave",
    details: "Running the same command again carries on from where it stopped.",
    examples: [
      "flotilla apply --dir migrations -d sqlite:app.db --create",
      "flotilla apply --rehearse",
      "flotilla apply --waves 1,10%,100% --max-failures 2%",
    ],
    options: [
      new Option("--through <id>", "stop after this migration"),
      new Option("--create", "make missing files, schemas and databases"),
      new Option("--dry-run", "show the plan; only reads"),
      new Option("--rehearse", "run on every target's real data, taking real locks, and roll back"),
      new Option("--check-drift", "block targets whose schema has drifted"),
      SCRATCH_FLAG,
      new Option("--atomic", "all of a target's pending migrations, or none"),
      REPORT_FLAG,
      ...FLEET_FLAGS,
      ...ROLLOUT_FLAGS,
      ...TOLERANCE_FLAGS,
    ],
    perform: apply,
    text: fleetText,
  }),
  command({
    usage: "revert",
    summary: "take targets back to a version",
    details: "It runs down scripts in reverse order of application. If one is missing, it reverts nothing.",
    examples: ["flotilla revert --to 012 --dry-run", "flotilla revert --to none --only acme --yes"],
    options: [
      new Option("--to <id>", "the last migration to keep, or none").makeOptionMandatory(),
      new Option("--dry-run", "show the plan; only reads"),
      YES_FLAG,
      ...FLEET_FLAGS,
      ...ROLLOUT_FLAGS.filter(({ long }) => long !== "--bake" && long !== "--confirm"),
      ...TOLERANCE_FLAGS.filter(({ long }) => long !== "--ignore-order"),
    ],
    perform: revert,
    text: fleetText,
  }),
  command({
    usage: "seed",
    summary: "run the seeds folder on targets that are up to date",
    examples: ["flotilla seed --only demo"],
    options: [new Option("--seeds <folder>", "the folder (default: seeds)"), ...FLEET_FLAGS],
    perform: seed,
    text: fleetText,
  }),
  command({
    usage: "embed",
    summary: "write the migrations as one module, for a bundled application",
    examples: ["flotilla embed --out src/migrations.ts"],
    options: [
      new Option("--out <file>", "the module (default: migrations.generated.js)"),
      new Option("--check", "write nothing; exit with status 3 if the module is out of date"),
      ...FILE_FLAGS,
    ],
    perform: async ({ config }, flags: EmbedOptions) => embed(config, flags),
    text: generatedText,
    found: ({ state }) => state === "stale",
  }),
  command({
    usage: "history",
    summary: "list what each target has had, when and from whom; only reads",
    examples: ["flotilla history --only acme"],
    options: FLEET_FLAGS,
    perform: history,
    text: historyText,
  }),
  command({
    usage: "health",
    summary: "say whether each target answers and is writable; only reads",
    examples: ["flotilla health"],
    options: FLEET_FLAGS,
    perform: health,
    text: healthText,
  }),
  command({
    usage: "targets",
    summary: "list the selected targets, their waves and where they came from",
    examples: ["flotilla targets --label tier=free"],
    options: [...FLEET_FLAGS, ...ROLLOUT_FLAGS.filter(({ long }) => long === "--waves")],
    perform: targets,
    text: targetsText,
  }),
  command({
    usage: "adopt",
    summary: "take over targets that another tool has migrated",
    details:
      "It reads that tool's history on each target, checks it against the files, and records ours. It runs no migration,\nand leaves the old table as it is.",
    examples: ["flotilla adopt --dir db/migrations --dry-run", "flotilla adopt --from flyway --from-table history"],
    options: [
      new Option("--from <tool>", "the tool, or user_version (default: detected)"),
      new Option("--from-table <name>", "its history table, if that was renamed"),
      new Option("--dry-run", "show what would be recorded; only reads"),
      ...FLEET_FLAGS,
      ...TOLERANCE_FLAGS.filter(({ long }) => long !== "--ignore-order"),
    ],
    perform: adopt,
    text: fleetText,
  }),
  command({
    usage: "baseline",
    summary: "start a history on targets that have tables and none",
    details: "It records migrations as run, and runs nothing. Targets that are empty or have a history are left alone.",
    examples: ["flotilla baseline --through 012", "flotilla baseline --through none"],
    options: [
      new Option("--through <id>", "the last migration that they have had, or none").makeOptionMandatory(),
      ...FLEET_FLAGS,
    ],
    perform: baseline,
    text: fleetText,
  }),
  command({
    usage: "resolve <id>",
    summary: "settle a migration that blocks targets",
    details: `It changes the history, and runs nothing. The verdicts:\n${Object.entries(VERDICTS)
      .map(([verdict, meaning]) => `  ${verdict.padEnd(9)} ${meaning}`)
      .join("\n")}`,
    examples: ["flotilla resolve 007 --as accepted", "flotilla resolve 012 --as undone --only acme"],
    options: [
      new Option("--as <verdict>", "what you have found").choices(Object.keys(VERDICTS)).makeOptionMandatory(),
      new Option("--seeds <folder>", "for a seed: its folder (default: seeds)"),
      YES_FLAG,
      ...FLEET_FLAGS,
    ],
    perform: (run, flags: Omit<ResolveOptions, "migration">, [migration = ""]) => resolve(run, { ...flags, migration }),
    text: fleetText,
  }),
  command(LINT_COMMAND),
  ...SCHEMA_COMMANDS,
];
