import { getOrInsert } from "../../protocol/collections.ts";
import type { SchemaExtra } from "../../protocol/schema.ts";
import type { BatchRead } from "../rollout/batches.ts";
import type { Objects } from "./diff.ts";

export type SchemaRead = BatchRead<"Inspect", Objects>;

/** Only fingerprints cross the pipe for a schema that has been seen. Schemas that differ only in what is ignored become one list. */
export function schemaRead(keep: (objects: Objects) => Objects, include: readonly SchemaExtra[]): SchemaRead {
  const byFingerprint = new Map<string, Objects>();
  const byText = new Map<string, Objects>();
  return {
    request: (targets, settings) => ({
      type: "Inspect",
      targets,
      known: [...byFingerprint.keys()].slice(0, 100),
      include: [...include],
      settings,
    }),
    answer({ schemas, targets }, index) {
      const answer = targets[index];
      if (!answer || "error" in answer) return answer?.error;
      const sent = schemas[answer.fingerprint];
      if (sent && !byFingerprint.has(answer.fingerprint)) {
        const kept = keep(sent);
        const shared = getOrInsert(byText, JSON.stringify(kept), () => kept);
        byFingerprint.set(answer.fingerprint, shared);
      }
      return byFingerprint.get(answer.fingerprint);
    },
  };
}
