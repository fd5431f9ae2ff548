/** Where PostgreSQL keeps what can change without a lock that would tell of it. */

export interface SystemCatalog {
  readonly name: string;
  /** For a row `r`: the schema of the object that it describes. */
  readonly namespace: string;
  /** That object's catalogue and id, where the row is only a part of it. */
  readonly owner?: readonly [catalog: string, id: string];
  readonly filter?: string;
  /** It has rows for every tenant. */
  readonly large?: boolean;
}

const schemaOfType = (id: string): string => `(SELECT typnamespace FROM pg_type WHERE oid = ${id})`;

/** Catalogues of things that lie in a schema. */
export const SEARCHED: readonly SystemCatalog[] = [
  { name: "pg_class", namespace: "r.relnamespace", filter: "r.oid <> ALL (altered)", large: true },
  {
    name: "pg_type",
    namespace: "r.typnamespace",
    filter: "r.typelem = 0 AND r.typrelid <> ALL (altered)",
    large: true,
  },
  {
    name: "pg_attribute",
    namespace: "(SELECT relnamespace FROM pg_class WHERE oid = r.attrelid)",
    owner: ["pg_class", "r.attrelid"],
    filter: "r.attrelid <> ALL (altered)",
    large: true,
  },
  {
    name: "pg_constraint",
    namespace: "r.connamespace",
    owner: ["pg_type", "r.contypid"],
    filter: "r.contypid > 0",
  },
  { name: "pg_proc", namespace: "r.pronamespace", large: true },
  { name: "pg_enum", namespace: schemaOfType("r.enumtypid"), owner: ["pg_type", "r.enumtypid"] },
  { name: "pg_namespace", namespace: "r.oid" },
  { name: "pg_default_acl", namespace: "r.defaclnamespace" },
  { name: "pg_operator", namespace: "r.oprnamespace" },
  { name: "pg_opclass", namespace: "r.opcnamespace" },
  { name: "pg_opfamily", namespace: "r.opfnamespace" },
  { name: "pg_collation", namespace: "r.collnamespace" },
  { name: "pg_conversion", namespace: "r.connamespace" },
  { name: "pg_statistic_ext", namespace: "r.stxnamespace" },
  { name: "pg_ts_dict", namespace: "r.dictnamespace" },
  { name: "pg_ts_config", namespace: "r.cfgnamespace" },
  {
    name: "pg_ts_config_map",
    namespace: "(SELECT cfgnamespace FROM pg_ts_config WHERE oid = r.mapcfg)",
    owner: ["pg_ts_config", "r.mapcfg"],
  },
];

/** Things that lie in no schema. To add one harms nobody, but to change one does. */
export const CHANGED: Readonly<Record<string, string>> = {
  pg_authid: "alter or drop a role",
  pg_auth_members: "revoke a role",
  pg_database: "alter the database",
  pg_extension: "alter or drop an extension",
  pg_publication: "alter or drop a publication",
  pg_foreign_server: "alter or drop a foreign server",
  pg_user_mapping: "alter or drop a user mapping",
};
/** Even a new one of these acts on everybody. */
export const ADDED_OR_CHANGED: Readonly<Record<string, string>> = {
  pg_db_role_setting: "change a setting of a database or role",
  pg_event_trigger: "change an event trigger",
  pg_subscription: "change a subscription",
};

export function catalog(name: string): string {
  return `'${name}'::regclass`;
}
