import { fault } from "../../protocol/errors.ts";
import { compareText } from "../config/patterns.ts";
import type { Wave } from "../config/values.ts";
import { labelOf, type Target } from "../fleet/target.ts";

/**
 * Deals items into waves by their targets' `order` label, then name. Nothing else counts, not even what is pending, so
 * a rerun meets the same gates. Sizes are cumulative, and whoever is left makes a last wave.
 */
export function dealWaves<T extends { readonly target: Target }>(items: readonly T[], waves: readonly Wave[]): T[][] {
  let rest = items.toSorted((a, b) => compareOrder(a.target, b.target) || compareText(a.target.name, b.target.name));
  const dealt: T[][] = [];
  for (const wave of waves) {
    const room = sizeOf(wave, items.length) - (items.length - rest.length);
    const belongs = ({ target }: T, index: number): boolean =>
      "label" in wave ? labelOf(target, wave.label) === wave.value : index < room;
    dealt.push(rest.filter(belongs));
    rest = rest.filter((item, index) => !belongs(item, index));
  }
  return [...dealt, rest].filter((wave) => wave.length > 0);
}

function sizeOf(wave: Wave, total: number): number {
  if ("count" in wave) return wave.count;
  return "percent" in wave ? Math.ceil((wave.percent * total) / 100) : 0;
}

/** A misspelt label would drop the canary wave without a word. */
export function checkWaves(fleet: readonly Target[], waves: readonly Wave[]): void {
  for (const wave of waves) {
    if ("label" in wave && !fleet.some((target) => labelOf(target, wave.label) === wave.value)) {
      throw fault("invalid_usage", `The wave ${wave.label}=${wave.value} matches no target.`, {
        hint: "`flotilla targets` lists the labels.",
      });
    }
  }
}

/** Numbers come first, by value; then other text; then targets with no `order`. */
function compareOrder({ labels: { order: a } }: Target, { labels: { order: b } }: Target): number {
  if (a === b) return 0;
  if (a === undefined || b === undefined) return a === undefined ? 1 : -1;
  const [x, y] = [Number(a), Number(b)];
  if (Number.isNaN(x) !== Number.isNaN(y)) return Number.isNaN(x) ? 1 : -1;
  return Number.isNaN(x) ? compareText(a, b) : x - y;
}
