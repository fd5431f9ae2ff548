import * as z from "zod";
import { flag, inGroup, optional } from "../config/options.ts";

export const text = z.string().min(1);

export const yes = flag("do not ask", { short: "y" });
export const dryRun = flag("show the plan; only reads");
export const backup = optional(text, {
  value: "folder",
  about: "copy each SQLite target before it changes",
  group: "rollout",
});

export const ignoreOrder = flag("let a migration run after a later one", { group: "overrides" });
export const WAIVERS = inGroup("overrides", {
  ignoreChecksum: flag("pass over applied migrations that were edited"),
  ignoreMissing: flag("pass over applied migrations that have no file"),
});
