type Options = Readonly<Partial<Record<"schema" | "search_path" | "currentSchema" | "options", string>>>;

/** The search path that a PostgreSQL URL's options name, in any of the ways that tools write it. */
export function searchPathIn({ schema, search_path, currentSchema, options = "" }: Options): string[] | undefined {
  if (schema) return [schema];
  const inOptions = /search_path=((?:\\.|\S)+)/.exec(options)?.[1]?.replace(/\\(.)/g, "$1");
  const list = search_path ?? currentSchema ?? inOptions;
  return list ? parseNameList(list) : undefined;
}

export function parseNameList(list: string): string[] {
  return [...list.matchAll(/"((?:[^"]|"")+)"|[^\s,]+/g)].map(
    ([name, quoted]) => quoted?.replaceAll('""', '"') ?? name.toLowerCase(),
  );
}
