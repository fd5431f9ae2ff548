import { Command, CommanderError, type Option } from "commander";
import { fault } from "../../protocol/errors.ts";
import { findSecrets, redactUsage } from "../../protocol/secrets.ts";
import type { Service } from "../text/context.ts";
import { COMMANDS, type Usage } from "./commands.ts";
import { OUTPUT_FLAGS } from "./flags.ts";
import { EXIT, type Invocation, invoke, type Work } from "./invoke.ts";
import { type Format, writeFailure } from "./output.ts";
import { perform } from "./perform.ts";
import { SERVICES } from "./services.ts";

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

  const format: Format = argv.includes("--events") ? "events" : argv.includes("--json") ? "json" : "text";
  let status: Promise<number> | undefined;
  const program = new Command("flotilla")
    .description("Applies one folder of migrations to a fleet of databases.")
    .version(version)
    .exitOverride()
    .configureOutput({ outputError: () => {} })
    .addHelpText("after", EXIT_HELP);

  const declare = (spec: Usage, options: readonly Option[], work: (invocation: Invocation) => Work): void => {
    const command = program.command(spec.usage).summary(spec.summary);
    command.description(
      [`${spec.summary.replace(/^./, (first) => first.toUpperCase())}.`, spec.details].filter(Boolean).join("\n\n"),
    );
    command.addHelpText("after", `\nExample${spec.examples.length > 1 ? "s" : ""}:\n  ${spec.examples.join("\n  ")}`);
    for (const option of options) command.addOption(option);
    command.action(() => {
      const invocation = { name: command.name(), version, argv, args: command.args, flags: command.opts(), format };
      status = invoke(invocation, work(invocation));
    });
  };
  for (const spec of COMMANDS) declare(spec, [...spec.options, ...OUTPUT_FLAGS], (called) => perform(spec, called));
  for (const spec of SERVICES) {
    declare(spec, spec.options, ({ name, flags }) => async (context) => {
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
