import { quoteText } from "../dialect.ts";
import type { CatalogObject } from "./catalog.ts";

/** The order of a dump, except where one object needs another first. */
export const STAGES = [
  "types",
  "sequences",
  "functions",
  "tables",
  "rows",
  "indexes",
  "views",
  "links",
  "rules",
] as const;
type Stage = (typeof STAGES)[number];

/** The SQL for one object. `finish` waits until every object is there and every row is in. */
export interface Written {
  readonly stage: Stage;
  /** What COMMENT ON calls it. */
  readonly label: string;
  readonly create: readonly (string | undefined)[];
  readonly finish?: readonly (string | undefined)[];
}

const SWITCHES: Readonly<Record<string, string>> = {
  false: "DISABLE",
  replica: "ENABLE REPLICA",
  always: "ENABLE ALWAYS",
};

/** A template that gives nothing if any of its values is absent. */
function optional(texts: TemplateStringsArray, ...values: readonly (string | undefined)[]): string | undefined {
  return values.includes(undefined) ? undefined : String.raw({ raw: texts }, ...values);
}
const words = (...parts: readonly (string | undefined)[]): string => parts.filter(Boolean).join(" ");

/** From PostgreSQL 18 on it is a constraint, which has a name and may be kept from children. */
function notNull({ traits, facts }: CatalogObject, column?: string): string | undefined {
  if (traits.nullable !== "false") return undefined;
  return words(
    optional`CONSTRAINT ${facts.notNullName}`,
    "NOT NULL",
    column,
    traits.not_null_no_inherit && "NO INHERIT",
  );
}

/** A column's part of CREATE TABLE. A partition is made by itself, so it must spell out what it will inherit. */
function column(found: CatalogObject, isPartition: boolean): string | undefined {
  const { traits, facts } = found;
  const inheritsNotNull = facts.notNullInherited && !isPartition;
  if (facts.inherited) return facts.notNullId && !inheritsNotNull ? notNull(found, facts.ref) : undefined;
  return words(
    facts.ref,
    traits.type,
    optional`COLLATE ${traits.collation}`,
    inheritsNotNull ? undefined : notNull(found),
    optional`DEFAULT ${traits.default}`,
    optional`GENERATED ALWAYS AS ${traits.generated}`,
    optional`GENERATED ${traits.identity?.toUpperCase()} AS IDENTITY (SEQUENCE NAME ${facts.sequence} ${traits.sequence})`,
  );
}

/** What a column's definition cannot say, or did not because a parent table gave it the column. */
function columnChanges({ traits, facts }: CatalogObject): string[] {
  const nullability = traits.nullable === "false" ? "SET NOT NULL" : "DROP NOT NULL";
  const inherited = [
    traits.generated ? undefined : (optional`SET DEFAULT ${traits.default}` ?? "DROP DEFAULT"),
    facts.notNullId ? undefined : nullability,
  ];
  return [
    ...(facts.inherited ? inherited : []),
    optional`SET STATISTICS ${traits.statistics}`,
    optional`SET STORAGE ${traits.storage?.toUpperCase()}`,
    optional`SET COMPRESSION ${traits.compression}`,
    optional`SET (${traits.options})`,
  ].flatMap((change) => optional`ALTER TABLE ONLY ${facts.on} ALTER ${facts.ref} ${change}` ?? []);
}

function table({ traits, facts }: CatalogObject, columns: readonly CatalogObject[]): Written {
  const alter = `ALTER TABLE ${facts.ref}`;
  const own = columns.flatMap((each) => optional`\n  ${column(each, traits.partition_of !== undefined)}` ?? []);
  return {
    stage: "tables",
    label: `TABLE ${facts.ref}`,
    create: [
      words(
        traits.unlogged ? "CREATE UNLOGGED TABLE" : "CREATE TABLE",
        `${facts.ref} (${own.join()}\n)`,
        optional`INHERITS (${traits.inherits})`,
        optional`PARTITION BY ${traits.partition_by}`,
        optional`WITH (${traits.options})`,
      ),
      optional`${alter} SET (${traits.toast_options?.replace(/\w+ = /g, "toast.$&")})`,
      ...columns.flatMap(columnChanges),
      optional`ALTER TABLE ${traits.partition_of} ATTACH PARTITION ${facts.ref} ${traits.bounds}`,
      optional`${alter} REPLICA IDENTITY ${traits.replica_identity}`,
    ],
    finish: [
      traits.row_security && `${alter} ENABLE ROW LEVEL SECURITY`,
      traits.force_row_security && `${alter} FORCE ROW LEVEL SECURITY`,
    ],
  };
}

function indexRoles({ traits, facts: { on, ref } }: CatalogObject): (string | undefined)[] {
  return [
    traits.clustered && `ALTER TABLE ${on} CLUSTER ON ${ref}`,
    traits.replica_identity && `ALTER TABLE ${on} REPLICA IDENTITY USING INDEX ${ref}`,
  ];
}

function constraint(found: CatalogObject): Written {
  const { traits, facts } = found;
  const add = `${facts.on} ADD CONSTRAINT ${facts.ref} ${traits.definition}`;
  if (facts.type === "domain") {
    const stage = traits.valid === "true" ? "types" : "links";
    return { stage, label: `CONSTRAINT ${facts.ref} ON DOMAIN ${facts.on}`, create: [`ALTER DOMAIN ${add}`] };
  }
  const withOptions = add.replace(/( DEFERRABLE( INITIALLY DEFERRED)?)?$/, (end) => ` WITH (${traits.options})${end}`);
  return {
    stage: facts.type === "f" ? "links" : "indexes",
    label: `CONSTRAINT ${facts.ref} ON ${facts.on}`,
    create: facts.inherited ? [] : [`ALTER TABLE ${traits.options ? withOptions : add}`, ...indexRoles(found)],
  };
}

function view({ traits, facts }: CatalogObject): Written {
  const label = `${traits.materialized ? "MATERIALIZED VIEW" : "VIEW"} ${facts.ref}`;
  const query = traits.definition?.replace(/;$/, traits.materialized ? "\nWITH NO DATA" : "");
  return {
    stage: "views",
    label,
    create: [
      words(`CREATE ${label}`, optional`WITH (${traits.options})`, `AS\n${query}`),
      optional`ALTER ${label} ${traits.defaults}`,
    ],
    finish: [facts.populated && `REFRESH ${label}`],
  };
}

const switchable =
  (keyword: string) =>
  ({ traits, facts }: CatalogObject): Written => ({
    stage: "rules",
    label: `${keyword} ${facts.ref} ON ${facts.on}`,
    create: [facts.inherited ? undefined : traits.definition?.replace(/;$/, "")],
    finish: [
      optional`ALTER TABLE ${facts.on} ${SWITCHES[traits.enabled ?? ""] ?? (facts.inherited && "ENABLE")} ${keyword} ${facts.ref}`,
    ],
  });

/** For an object that is made by CREATE, its label and the rest. */
function simple(stage: Stage, label: string, ...rest: readonly (string | undefined)[]): Written {
  return { stage, label, create: [words("CREATE", label, ...rest)] };
}

export const WRITERS: Readonly<Record<string, (found: CatalogObject, columns: readonly CatalogObject[]) => Written>> = {
  table,
  constraint,
  view,
  trigger: switchable("TRIGGER"),
  rule: switchable("RULE"),
  index: (found) => ({
    stage: "indexes",
    label: `INDEX ${found.facts.qualifier}${found.facts.ref}`,
    // Without ONLY, a partitioned table's index takes over those that its partitions have been given before it.
    create: [
      found.traits.definition?.replace(`${found.facts.ref} ON ONLY `, () => `${found.facts.ref} ON `),
      ...indexRoles(found),
    ],
  }),
  policy: ({ traits, facts }) =>
    simple(
      "rules",
      `POLICY ${facts.ref} ON ${facts.on}`,
      traits.restrictive && "AS RESTRICTIVE",
      `FOR ${traits.command} TO ${traits.roles}`,
      optional`USING (${traits.using})`,
      optional`WITH CHECK (${traits.check})`,
    ),
  sequence: ({ traits, facts }) => ({
    stage: "sequences",
    label: `SEQUENCE ${facts.ref}`,
    create: [
      words("CREATE", traits.unlogged && "UNLOGGED", `SEQUENCE ${facts.ref} AS ${traits.type} ${traits.options}`),
    ],
    finish: [optional`ALTER SEQUENCE ${facts.ref} OWNED BY ${traits.owned_by}`],
  }),
  function: ({ traits, facts }) => ({
    stage: "functions",
    label: `ROUTINE ${facts.ref}`,
    create: [traits.definition?.trimEnd()],
  }),
  aggregate: ({ traits, facts }) => simple("functions", `AGGREGATE ${facts.ref}`, `(${traits.definition})`),
  enum: ({ traits, facts }) => simple("types", `TYPE ${facts.ref}`, `AS ENUM (${traits.values})`),
  type: ({ traits, facts }) => simple("types", `TYPE ${facts.ref}`, `AS ${traits.definition}`),
  collation: ({ traits, facts }) => simple("types", `COLLATION ${facts.ref}`, `(${traits.definition})`),
  domain: (found) =>
    simple(
      "types",
      `DOMAIN ${found.facts.ref}`,
      `AS ${found.traits.type}`,
      optional`COLLATE ${found.traits.collation}`,
      notNull(found),
      optional`DEFAULT ${found.traits.default}`,
    ),
};

/** A value on one line, which no change of line ends, placeholder or directive can alter. */
export function literal(text: string | null | undefined): string {
  if (text === null || text === undefined) return "NULL";
  const escapes: Readonly<Record<string, string>> = { "\n": "\\n", "\r": "\\r", "{": "\\x7b", ":": "\\x3a" };
  const quoted = quoteText(text);
  const escaped = quoted.replace(/[\n\r]|(?<=\$)\{|(?<=flotilla\s*):/gi, (found) => escapes[found] ?? found);
  return escaped === quoted || quoted.startsWith("E") ? escaped : `E${escaped}`;
}
