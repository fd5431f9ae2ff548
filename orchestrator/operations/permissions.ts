import { fault } from "../../protocol/errors.ts";
import type { Permission, Run } from "../run/run.ts";

/**
 * The one check of what a run may change. Every operation that writes to targets calls it first, before it reads a
 * file, connects or runs a hook. A dry run only reads, and needs no permission. A rehearsal does: it takes real locks.
 */
export function requirePermission(
  { allowed }: Run,
  permission: Permission,
  { dryRun }: { dryRun?: boolean } = {},
): void {
  if (dryRun || allowed === "all" || allowed.includes(permission)) return;
  throw fault("not_permitted", `This caller is not allowed to ${permission}. Nothing was changed.`);
}
