import { isDeepStrictEqual } from "node:util";

/** What the agent got wrong. It ends the check. */
export class CheckFailed extends Error {}

/** The check does not apply to this agent or this target. */
export class CheckSkipped extends Error {}

export function demand(holds: unknown, otherwise: string): asserts holds {
  if (!holds) throw new CheckFailed(otherwise);
}

export function same(what: string, actual: unknown, expected: unknown): void {
  const show = (value: unknown): string => JSON.stringify(value) ?? "nothing";
  demand(isDeepStrictEqual(actual, expected), `${what}: expected ${show(expected)}, got ${show(actual)}.`);
}

export async function within<T>(ms: number, awaited: string, promise: Promise<T>): Promise<T> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new CheckFailed(`Waited ${ms / 1000} s for ${awaited}.`)), ms);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}
