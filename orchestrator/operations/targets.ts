import type { Target } from "../fleet/target.ts";
import { dealWaves } from "../rollout/waves.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { discover } from "./prepare.ts";

export interface TargetListing extends Pick<Target, "name" | "engine" | "location" | "labels" | "source"> {
  readonly status: "selected";
  readonly schema?: string;
  readonly wave: number;
}

/** Lists the selected targets in the order of a rollout, and where each came from. It connects only to discover them. */
export async function targets(run: Run): Promise<Report<TargetListing>> {
  const fleet = await discover(run);
  const waves = dealWaves(
    fleet.targets.map((target) => ({ target })),
    run.config.rollout.waves,
  );
  const listed = waves.flatMap((wave, index) =>
    wave.map(({ target: { name, engine, location, address, labels, source } }): TargetListing => {
      return { name, engine, location, schema: address.schema, status: "selected", labels, source, wave: index + 1 };
    }),
  );
  return toReport("targets", run, listed, { warnings: fleet.warnings });
}
