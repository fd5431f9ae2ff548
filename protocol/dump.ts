import * as z from "zod";
import { Script } from "./model.ts";

/** Stands for a whole number of days in a script that `Dumped.clock` gives. */
export const DAYS_MARK = "@flotilla_days@";

/** What has run on a scratch database, of which a checkpoint is to be made. */
export const Replayed = z.object({
  /** In order, each with its migration's id. Of a checkpoint among them, `checkpoint` is true. */
  scripts: z.array(z.object({ ...Script.shape, migration: z.string(), checkpoint: z.boolean().optional() })),
  placeholders: z.record(z.string(), z.string()).default({}),
  /** Which of an earlier answer's `probes` ran before the scripts. The answer's `sql` is then added to that one's. */
  probe: z.int().nonnegative().optional(),
});
export type Replayed = z.infer<typeof Replayed>;

/** Only a checkpoint has more than `sql`. */
export const Dumped = z.object({
  sql: z.string(),
  /** It must run with the option `shared`. */
  shared: z.boolean().optional(),
  /** What it may not carry. */
  warnings: z.array(z.string()).optional(),
  /** Lines, of it or of the scripts, with a value that another target would not get from the scripts. */
  frozen: z.array(z.string()).optional(),
  /** Each is SQL for an empty database, after which the scripts show what they would take away from a real one. */
  probes: z.array(z.string()).optional(),
  /** By hash, the text of each script that reads the clock, changed to read it `DAYS_MARK` days later. */
  clock: z.record(z.string(), z.string()).optional(),
});
export type Dumped = z.infer<typeof Dumped>;
