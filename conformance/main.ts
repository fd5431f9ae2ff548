import { Command, CommanderError, InvalidArgumentError, Option } from "commander";
import { failureOf, isInputCode } from "../protocol/errors.ts";
import type { Failure } from "../protocol/model.ts";
import { findSecrets, redactUsage } from "../protocol/secrets.ts";
import { runCommand } from "../protocol/stdout.ts";
import { CHECKS, type Examination, examine, type Finding, type Options } from "./examine.ts";
import { SAMPLES } from "./samples.ts";

const DESCRIPTION = `Check an agent against the protocol and the promises, as far as its capabilities go.

It WRITES to the target, and so refuses one that is not empty. Name a new database,
or a missing one if the agent can create it. Afterwards it removes what it can.`;

const EPILOGUE = `
Checks:
${CHECKS.map(({ name, fact }) => `  ${name.padEnd(20)}${fact}`).join("\n")}

Exit status: 0 it conforms; 1 a check failed; 2 bad usage, or an unfit target.

Example:
  flotilla conformance --url pysqlite:scratch.db -- python3 agent.py`;

function checkNames(list: string, earlier: readonly string[] = []): string[] {
  const names = list.split(",");
  const unknown = names.find((name) => !CHECKS.some((check) => check.name === name));
  if (unknown !== undefined) throw new InvalidArgumentError(`There is no check named "${unknown}".`);
  return [...earlier, ...names];
}

function print(stream: NodeJS.WriteStream, text: string): void {
  // An agent's words must not steer the terminal.
  stream.write(`${text.replace(/(?!\n)\p{Cc}/gu, " ")}\n`);
}

function findingText({ name, fact, status, message = "" }: Finding): string {
  const head = `${status.padEnd(8)} ${name.padEnd(20)}`;
  if (status === "skipped") return `${head}(${message})`;
  return status === "passed" ? head + fact : `${head}${fact}\n${message.replace(/^/gm, " ".repeat(11))}`;
}

async function main(argv: readonly string[]): Promise<number> {
  if (argv.some((word) => findSecrets(word).length > 0)) process.title = "flotilla";
  const json = argv.slice(0, argv.includes("--") ? argv.indexOf("--") : undefined).includes("--json");
  const document = (fields: object): void =>
    print(process.stdout, JSON.stringify({ format: 1, command: "conformance", ...fields }));
  const program = new Command("flotilla conformance")
    .usage("--url <url> [options] -- <command...>")
    .description(DESCRIPTION)
    .argument("<command...>", "the agent's program and its arguments")
    .requiredOption("--url <url>", "an empty database, as the agent takes it")
    .addOption(
      new Option("--samples <language>", "the sample scripts (default: by the agent's engine)").choices(
        Object.keys(SAMPLES),
      ),
    )
    .option("--only <checks>", "run only these, separated by commas", checkNames)
    .option("--except <checks>", "leave these out", checkNames)
    .option("--json", "print one JSON document")
    .addHelpText("after", EPILOGUE)
    .exitOverride()
    .configureOutput({ outputError: () => {} });

  let examination: Examination;
  try {
    program.parse(argv, { from: "user" });
    examination = await examine(program.args, program.opts<Options>(), (finding) => {
      if (!json) print(process.stdout, findingText(finding));
    });
  } catch (thrown) {
    if (thrown instanceof CommanderError && thrown.exitCode === 0) return 0;
    const error: Failure =
      thrown instanceof CommanderError
        ? { code: "invalid_usage", message: redactUsage(thrown.message), hint: "See: flotilla conformance --help" }
        : failureOf(thrown);
    print(process.stderr, `error: ${error.message}${error.hint ? `\n  ${error.hint}` : ""}`);
    if (json) document({ ok: false, checks: [], error });
    return isInputCode(error.code) ? 2 : 1;
  }

  const summary = { passed: 0, failed: 0, skipped: 0 };
  for (const { status } of examination.checks) summary[status] += 1;
  if (json) {
    document({ ok: summary.failed === 0, summary, ...examination });
  } else {
    print(process.stdout, `\n${summary.passed} passed, ${summary.failed} failed, ${summary.skipped} skipped.`);
    for (const warning of examination.warnings) print(process.stderr, `warning: ${warning}`);
  }
  return summary.failed === 0 ? 0 : 1;
}

runCommand(() => main(process.argv.slice(3)));
