import { FLEET_SETTINGS, ROLLOUT_SETTINGS } from "../config/overrides.ts";
import type { Target } from "../fleet/target.ts";
import { dealWaves } from "../rollout/waves.ts";
import { type Report, toReport } from "../run/report.ts";
import type { Run } from "../run/run.ts";
import { operation } from "./operation.ts";
import { discover } from "./prepare.ts";

export interface TargetListing extends Pick<Target, "name" | "engine" | "location" | "labels" | "source"> {
  readonly status: "selected";
  readonly schema?: string;
  readonly wave: number;
}

export const targets = operation({
  name: "targets",
  summary: "list the selected targets, their waves and where they came from",
  examples: ["flotilla targets --label tier=free"],
  settings: { ...FLEET_SETTINGS, waves: ROLLOUT_SETTINGS.waves },
  permission: "none",
  perform,
});

/** They come in the order of a rollout. It connects only to discover them. */
async function perform(run: Run): Promise<Report<TargetListing>> {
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
