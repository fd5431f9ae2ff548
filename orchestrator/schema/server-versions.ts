import type { Target } from "../fleet/target.ts";
import { askOne, isFailure } from "../rollout/batches.ts";
import type { Run } from "../run/run.ts";

/**
 * The major version of a target's server, such as `15` of 15.4 or `10.11` of 10.11.6. There is none for a file, which the
 * agent's own library reads, or if the server does not say.
 */
export async function majorVersionOf(run: Run, target: Target): Promise<string | undefined> {
  if (target.database === undefined) return undefined;
  const health = await askOne<"HealthCheck", { serverVersion: string }>(run, target, {
    request: (targets, settings) => ({ type: "HealthCheck", targets, settings }),
    answer: ({ targets: [answer] }) => (answer && "error" in answer ? answer.error : answer),
  });
  return isFailure(health) ? undefined : /^\d+(\.\d+(?=\.\d))?/.exec(health.serverVersion)?.[0];
}
