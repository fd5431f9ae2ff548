import { Command, CommanderError, type Option } from "commander";
import { fault } from "../../protocol/errors.ts";
import { findSecrets, redactUsage } from "../../protocol/secrets.ts";
import { helpOf } from "../config/options.ts";
import { sentence } from "../run/phrases.ts";
import type { Service } from "../text/context.ts";
import { COMMANDS } from "./commands.ts";
import { flagsOf, LOG_FLAG, OUTPUT_FLAGS } from "./flags.ts";
import { EXIT, type Invocation, invoke, type Work } from "./invoke.ts";
import { type Format, writeFailure } from "./output.ts";
import { runCommand } from "./run-command.ts";
import { SERVICES, type Usage } from "./services.ts";

const EXIT_HELP = `
Exit status: 0 done; 1 a target is in trouble, or the rollout halted;
2 bad usage, config or migration files; 3 a check found something;
130 or 143 interrupted.

Example:
  flotilla apply --dir migrations -d sqlite:app.db --create`;

/** `service` is the code of the command that `argv` names, if that is one of the services. */
export async function main(argv: readonly string[], version: string, service?: Service): Promise<number> {
  // A password in a -d URL would otherwise stand in the process list for the whole run.
  if (argv.some((word) => findSecrets(word).length > 0)) process.title = "flotilla";

  const format: Format = (["events", "json"] as const).find((each) => argv.includes(`--${each}`)) ?? "text";
  let status: Promise<number> | undefined;
  const program = new Command("flotilla")
    .description("Applies one folder of migrations to a fleet of databases.")
    .version(version)
    .exitOverride()
    .configureOutput({ outputError: () => {} })
    .addHelpText("after", EXIT_HELP);

  const declare = (usage: Usage, moreFlags: readonly Option[], work: (invocation: Invocation) => Work): void => {
    const { name, summary, details, examples, options = {}, settings } = usage;
    const command = program.command(name).summary(summary);
    command.description([sentence(summary), details].filter(Boolean).join("\n\n"));
    command.addHelpText("after", `\nExample${examples.length > 1 ? "s" : ""}:\n  ${examples.join("\n  ")}`);
    for (const flag of flagsOf({ ...options, ...settings }, moreFlags)) command.addOption(flag);
    const [key, option] = Object.entries(options).find(([, each]) => helpOf(each).argument) ?? [];
    if (option) command.argument(helpOf(option).argument ?? "");
    command.action(() => {
      const flags = { ...command.opts(), ...(key && { [key]: command.args.join(" ") }) };
      const invocation = { name, version, argv, flags, format };
      status = invoke(invocation, work(invocation));
    });
  };
  for (const command of COMMANDS)
    declare(command.operation, [...(command.flags ?? []), ...OUTPUT_FLAGS], (called) => runCommand(command, called));
  for (const usage of SERVICES) {
    declare(usage, [LOG_FLAG], ({ name, flags }) => async (context) => {
      if (!service) throw fault("invalid_usage", `Put the command first: flotilla ${name}`);
      await service(context, flags as never);
      return EXIT.done;
    });
  }
  // Only for the list in --help: bin/ hands this command to a bundle of its own.
  program
    .command("conformance")
    .summary("check an agent against the protocol and the promises")
    .description("Check an agent. For its options, run: flotilla conformance --help");
  program
    .command("agent <engine>")
    .summary("run an engine's agent on stdin and stdout")
    .description("Run an engine's agent, which speaks the protocol on stdin and stdout.")
    .addHelpText("after", `\nExample:\n  echo '{"type":"HealthCheck","id":1}' | flotilla agent sqlite`)
    .action((engine: string) => program.error(`There is no built-in agent for ${engine}. Try postgres or sqlite.`));

  try {
    program.parse(argv, { from: "user" });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return EXIT.done;
    const name = program.commands.find((command) => command.name() === argv[0])?.name() ?? "";
    const message = error.code === "commander.help" ? "Name a command." : redactUsage(error.message);
    writeFailure(format, name, [{ code: "invalid_usage", message, hint: `See: flotilla ${name && `${name} `}--help` }]);
  }
  return status ?? EXIT.badInput;
}
