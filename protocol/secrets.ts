import type { Failure } from "./model.ts";

const MASK = "***";

/** Where passwords stand in URLs, connection strings and SQL. The last group that matched is the password. */
const PASSWORD_PLACES: readonly RegExp[] = [
  /:\/\/[^\s:/]*:([^\s/]+)@/g,
  /\b(?:ssl)?password=(?!')([^\s&'";]+)/gi,
  /\b(?:password|passhash|identified\s+(?:with\s+\S+\s+)?by)\s*[=(]?\s*(?:e|u&)?(?:'((?:[^'\\]|''|\\.){1,1024})'|''([^']{1,1024})''|"([^"]{1,1024})"|(\$\w*\$)([\s\S]{1,1024}?)\4)/gi,
];

/** The passwords that a URL or a script holds, as written and decoded. */
export function findSecrets(text: string): string[] {
  const found = new Set<string>();
  for (const place of PASSWORD_PLACES) {
    for (const match of text.matchAll(place)) {
      const secret = match.findLast((group) => group !== undefined) ?? "";
      found.add(secret).add(decoded(secret));
    }
  }
  return [...found];
}

interface Addressed {
  readonly type?: string;
  readonly url?: string;
  readonly target?: { readonly url: string };
  readonly targets?: readonly ({ readonly url: string } | { readonly target: { readonly url: string } })[];
  readonly settings?: { readonly variables?: Readonly<Record<string, string>> };
}

/** The passwords in a command's URLs and variables. */
export function secretsInRequest({ url, target, targets = [], settings }: Addressed): string[] {
  const urls = new Set([url, target?.url, ...targets.map((each) => ("target" in each ? each.target : each).url)]);
  const variables = Object.entries(settings?.variables ?? {}).filter(([name]) => /PASSWORD|PWD/.test(name));
  return [
    ...[...urls].flatMap((each) => (each && /[@=]/.test(each) ? findSecrets(each) : [])),
    ...variables.map(([, value]) => value),
  ];
}

/** Masks the given secrets, and whatever else in the text stands where a password would. */
export function redact(text: string, secrets: readonly string[] = []): string {
  const longestFirst = [...secrets, ...findSecrets(text)]
    .filter((secret) => secret && text.includes(secret))
    .sort((a, b) => b.length - a.length);
  return longestFirst.reduce((rest, secret) => rest.replace(occurrences(secret), MASK), text);
}

/** An argument parser's error quotes what was typed, which may be a URL too malformed for its password to be found. */
export function redactUsage(message: string): string {
  return redact(
    message
      .replace(/^error: /, "")
      .replace(/:\/\/.*@/s, "://***@")
      .replace("\n", " "),
  );
}

export function redactFailure(failure: Failure, secrets: readonly string[]): Failure {
  const clean = { ...failure, message: redact(failure.message, secrets) };
  if (failure.detail) clean.detail = redact(failure.detail, secrets);
  if (failure.hint) clean.hint = redact(failure.hint, secrets);
  return clean;
}

/** A very short password is masked only as a whole word. Otherwise the gaps in other words would spell it out. */
function occurrences(secret: string): RegExp {
  const literal = secret.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(secret.length < 6 ? `(?<![A-Za-z\\d])${literal}(?![A-Za-z\\d])` : literal, "g");
}

function decoded(text: string): string {
  try {
    return decodeURIComponent(text.replaceAll("''", "'"));
  } catch {
    return text;
  }
}
