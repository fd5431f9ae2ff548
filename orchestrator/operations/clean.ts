import { cancelled, fault } from "../../protocol/errors.ts";
import { CONFIG_NAME } from "../config/config.ts";
import { agentsOf, type Target } from "../fleet/target.ts";
import { count, someOf } from "../report/words.ts";
import { failureOn, readOptions } from "../rollout/batches.ts";
import { reportOf, type TargetReport } from "../rollout/outcome.ts";
import type { Run } from "../rollout/run.ts";
import { schedule } from "../rollout/schedule.ts";
import { requireConsent } from "./consent.ts";
import { requirePermission } from "./permissions.ts";
import { discover } from "./prepare.ts";
import { type Report, toReport } from "./report.ts";
import { logged } from "./run-log.ts";

export interface CleanOptions {
  readonly yes?: boolean;
}

export interface CleanReport extends Pick<TargetReport, "name" | "engine" | "location" | "schema" | "error"> {
  readonly status: "cleaned" | TargetReport["status"];
}

const NAMES_SHOWN = 10;

/** Removes everything in the selected targets, their data and histories too. */
export async function clean(run: Run, { yes }: CleanOptions = {}): Promise<Report<CleanReport>> {
  requirePermission(run, "clean");
  if (!run.config.allowClean) {
    throw fault("invalid_usage", "This project does not allow `clean`, which deletes all data in its targets.", {
      hint: `To allow it, put \`allow_clean = true\` at the top of ${CONFIG_NAME}.`,
    });
  }
  const { targets, warnings } = await discover(run);
  for (const agent of agentsOf(targets)) {
    if (!(await run.agents.of(agent).can("erase")))
      throw fault("invalid_usage", `The ${agent} agent cannot empty targets.`);
  }
  const names = someOf(
    targets.map(({ name, location }) => `${name} (${location})`),
    NAMES_SHOWN,
  );
  await requireConsent(run, yes, `This deletes all tables and data in ${count(targets.length, "target")}: ${names}.`);

  return logged(run, "clean", async (run) => {
    const found = new Map<Target, CleanReport>();
    await schedule(targets, run.config.rollout, {
      serverOf: ({ server }) => server,
      work: async (target) => void found.set(target, await erase(run, target)),
    });
    const reports = targets.flatMap((target) => found.get(target) ?? []);
    return toReport("clean", run, reports, { warnings });
  });
}

async function erase(run: Run, target: Target): Promise<CleanReport> {
  const { name, engine, location, address } = target;
  const identity = { name, engine, location, schema: address.schema };
  try {
    if (run.signal.aborted) throw cancelled();
    const request = { type: "Erase" as const, target: address, settings: run.agents.settingsFor(engine) };
    await run.agents
      .of(target.agent)
      .ask(request, { ...readOptions(run, target), timeoutMs: run.config.rollout.timeoutMs });
    return { ...identity, status: "cleaned" };
  } catch (thrown) {
    const { status, error } = reportOf(target, undefined, failureOn(run, target, thrown));
    return { ...identity, status, error };
  }
}
