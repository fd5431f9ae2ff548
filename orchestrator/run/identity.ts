import { randomBytes } from "node:crypto";
import { hostname, userInfo } from "node:os";

/** It sorts by time, and is safe as a file name. */
export function newRunId(): string {
  return `${new Date().toISOString().replace(/[-:.]/g, "").replace("T", "-").slice(0, 18)}-${randomBytes(3).toString("hex")}`;
}

export function whoAmI(): string {
  try {
    return `${userInfo().username}@${hostname()}`;
  } catch {
    // A container's user often has no name.
    return hostname();
  }
}
