import picomatch from "picomatch";

/** Tests a name against globs, in which `*` also matches a slash. A pattern always matches its own text. */
export function matcher(patterns: readonly string[]): (name: string) => boolean {
  const exact = new Set(patterns);
  const globs = patterns.filter(isPattern);
  const matches =
    globs.length > 0 ? picomatch(globs, { bash: true, dot: true, nonegate: true, windows: false }) : undefined;
  return (name) => exact.has(name) || matches?.(name) === true;
}

export function isPattern(text: string): boolean {
  return /[*?[{]/.test(text);
}

/** Orders by code unit, so that it is the same on every machine. */
export function compareText(a: string, b: string): number {
  return a < b ? -1 : Number(a > b);
}
