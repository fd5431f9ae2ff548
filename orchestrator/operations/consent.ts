import { fault } from "../../protocol/errors.ts";
import type { Run } from "../run/run.ts";

/** What can destroy data goes ahead only with `yes`, or after the user has agreed to `what`. */
export async function requireConsent(run: Run, yes: boolean | undefined, what: string): Promise<void> {
  if (yes) return;
  const said = what.includes("\n") ? `${what}\n` : `${what} `;
  if (!run.confirm) throw fault("invalid_usage", `${said}Nothing was changed.`, { hint: "To go ahead, add --yes." });
  if (!(await run.confirm(`${said}Go ahead?`))) throw fault("invalid_usage", "Nothing was changed.");
}
