import { distance } from "fastest-levenshtein";

/** The name that a misspelt word was probably meant to be. */
export function nearest(word: string, names: Iterable<string>): string | undefined {
  const typed = word.toLowerCase();
  let best: string | undefined;
  let least = Math.max(2, Math.floor(word.length / 3)) + 1;
  for (const name of names) {
    const known = name.toLowerCase();
    const apart = Math.min(distance(typed, known), typed.length > 2 && known.startsWith(typed) ? 2 : Infinity);
    if (apart < least) [best, least] = [name, apart];
  }
  return best;
}

export function didYouMean(word: string, names: Iterable<string>): string | undefined {
  const name = nearest(word, names);
  return name && `Did you mean ${name}?`;
}
