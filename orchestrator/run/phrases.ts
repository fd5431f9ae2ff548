const NAMES_SHOWN = 3;

export function number(value: number): string {
  return String(value).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function count(value: number, noun: string, plural = `${noun}s`): string {
  return `${number(value)} ${value === 1 ? noun : plural}`;
}

export function someOf(names: readonly string[], shown = NAMES_SHOWN): string {
  const rest = names.length - shown;
  return rest > 1 ? `${names.slice(0, shown).join(", ")} and ${number(rest)} more` : names.join(", ");
}

export function indent(lines: readonly string[], by = "  "): string[] {
  return lines.flatMap((line) => line.split("\n")).map((line) => line && by + line);
}

export function sentence(phrase: string): string {
  return `${phrase.replace(/^./, (first) => first.toUpperCase())}.`;
}
