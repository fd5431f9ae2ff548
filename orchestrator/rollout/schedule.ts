import PQueue from "p-queue";
import { groupBy } from "../../protocol/collections.ts";
import type { RolloutConfig } from "../config/config.ts";

interface Lane<T> {
  readonly items: T[];
  readonly cap: number;
  next: number;
  running: number;
}

export interface Scheduled<T> {
  serverOf(item: T): string | undefined;
  work(item: T): Promise<void>;
  /** Once this is true nothing more starts, and what is under way finishes. */
  stopped?(): boolean;
}

/**
 * Works through items under both caps on connections. A free slot goes to the server with the fewest running, so a
 * slow server cannot collect all of them.
 */
export async function schedule<T>(
  items: readonly T[],
  { concurrency, perServer }: Pick<RolloutConfig, "concurrency" | "perServer">,
  { serverOf, work, stopped }: Scheduled<T>,
): Promise<void> {
  const lanes = new Map<string | undefined, Lane<T>>();
  for (const [server, members] of groupBy(items, serverOf)) {
    lanes.set(server, { items: members, cap: server === undefined ? Infinity : perServer, next: 0, running: 0 });
  }
  const errors: unknown[] = [];
  const queue = new PQueue({ concurrency });

  const quietest = (): Lane<T> | undefined => {
    let best: Lane<T> | undefined;
    for (const [server, lane] of lanes) {
      if (lane.next === lane.items.length) lanes.delete(server);
      else if (lane.running === 0) return lane;
      else if (lane.running < Math.min(lane.cap, best?.running ?? Infinity)) best = lane;
    }
    return best;
  };
  // Items are queued only as slots come free, so a fleet of any size costs no more than its list.
  const fill = (): void => {
    while (queue.pending + queue.size < concurrency && errors.length === 0 && !stopped?.()) {
      const lane = quietest();
      if (!lane) return;
      const item = lane.items[lane.next++] as T;
      lane.running += 1;
      void queue.add(async () => {
        await work(item).catch((error) => errors.push(error));
        lane.running -= 1;
      });
    }
  };
  queue.on("next", fill);
  fill();
  while (queue.pending > 0) await queue.onIdle();
  if (errors.length > 0) throw errors[0];
}
