import { count, number, someOf } from "../run/phrases.ts";

/** Up to this many targets get a line each. */
export const LISTED_SINGLY = 5;

/** Targets that share a failure or a difference. */
export interface TargetGroup {
  /** Such as "3 targets lack index orders_by_day on orders". */
  readonly heading: string;
  readonly lines: readonly string[];
  readonly names: readonly string[];
}

export function someNames(targets: readonly { readonly name: string }[], shown?: number): string {
  const names = targets.map(({ name }) => name);
  return someOf(names, shown);
}

/** The items that are shown, and a line for any that are not. `noun` is what it calls one, such as "more cause". */
export function abridge<T>(items: readonly T[], most: number, verbose: boolean, noun?: string): [T[], string[]] {
  const hidden = verbose ? 0 : items.length - most;
  if (hidden <= 0) return [[...items], []];
  const rest = noun ? `${count(hidden, noun)}; --verbose shows all` : `${number(hidden)} more; --verbose lists all`;
  return [items.slice(0, most), [`and ${rest}`]];
}
