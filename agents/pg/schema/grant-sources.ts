import { ARGUMENTS, inSchema, lookup, type Source, when } from "./source.ts";

/** A query: the `grantee` and `privilege` of each entry of an access list. */
const entries = (acl: string, suffix = "''"): string =>
  `SELECT grantee, privilege_type || ${suffix} || CASE WHEN is_grantable THEN ' WITH GRANT OPTION' ELSE '' END AS privilege
   FROM aclexplode(nullif(${acl}, '{}'))`;

const ROLE = "CASE grantee WHEN 0 THEN 'PUBLIC' ELSE pg_get_userbyid(grantee) END";
const LIST = `string_agg(DISTINCT privilege COLLATE "C", ', ')`;

interface Secured {
  readonly from: string;
  readonly label: string;
  readonly acl: string;
  /** The object's type, as `acldefault` takes it. */
  readonly type: string;
  readonly owner: string;
  /** A query for further entries. */
  readonly more?: string;
  /** A role that holds what an owner does, without being it. */
  readonly otherOwner?: string;
}

/**
 * One object for each role that holds a privilege. The owner is another role on a scratch server than on a target, so what
 * is granted to it by name is never compared. What has been revoked from it is.
 */
function grants({ from, label, acl, type, owner, more, otherOwner = owner }: Secured): Source {
  const usual = `acldefault(${type}, ${owner})`;
  const held = entries(`coalesce(${acl}, ${usual})`);
  const revoked = `${entries(usual)} WHERE grantee = ${owner} AND ${acl} IS NOT NULL
    EXCEPT SELECT grantee, privilege_type FROM aclexplode(nullif(${acl}, '{}'))`;
  return {
    kind: "g.kind",
    from: `${from}, LATERAL (
      SELECT 'grant', ${ROLE}, ${LIST} FROM (${held} ${more ? `UNION ALL ${more}` : ""}) e
      WHERE grantee NOT IN (${owner}, ${otherOwner}) GROUP BY grantee
      UNION SELECT 'grant', pg_get_userbyid(id), NULL FROM unnest(ARRAY[${owner}, ${otherOwner}]) id
      UNION SELECT 'revocation', 'owner', ${LIST} FROM (${revoked}) e GROUP BY grantee) g (kind, role, privileges)`,
    table: label,
    name: "g.role",
    traits: { privileges: "g.privileges" },
    counts: when("g.privileges IS NULL", "'never'"),
  };
}

/** Whoever runs the migrations owns what they make, and is another role on a scratch server. Any other owner is compared. */
function owners({ from, label, owner }: Secured): Source {
  return {
    kind: "'owner'",
    from: `(SELECT relowner AS runner FROM history) h, ${from}`,
    table: label,
    name: `pg_get_userbyid(${owner})`,
    traits: {},
    counts: when(`${owner} = coalesce(runner, ${owner})`, "'never'"),
  };
}

const DEFAULTS_FOR = `CASE defaclobjtype WHEN 'r' THEN 'tables' WHEN 'S' THEN 'sequences' WHEN 'f' THEN 'functions'
  WHEN 'T' THEN 'types' WHEN 'n' THEN 'schemas' ELSE 'large objects' END`;

const IN_SCHEMAS: readonly Secured[] = [
  {
    from: "(SELECT * FROM relation WHERE relkind NOT IN ('i', 'I')) r",
    label: "label",
    acl: "relacl",
    type: `(CASE relkind WHEN 'S' THEN 's' ELSE 'r' END)::"char"`,
    owner: "relowner",
    more: `SELECT e.* FROM pg_attribute, LATERAL (${entries("attacl", "format(' (%I)', attname)")}) e
      WHERE attrelid = r.oid AND NOT attisdropped`,
  },
  {
    from: inSchema("pg_proc"),
    label: `prefix || proname || ${ARGUMENTS}`,
    acl: "proacl",
    type: "'f'",
    owner: "proowner",
  },
  { from: inSchema("pg_type"), label: "prefix || typname", acl: "typacl", type: "'T'", owner: "typowner" },
];

/** Who may do what. */
export const GRANT_SOURCES: readonly Source[] = [
  ...IN_SCHEMAS.flatMap((secured) => [grants(secured), owners(secured)]),
  grants({
    from: `history h, unnest(schemas) covered, ${lookup("pg_namespace", "oid = covered")}`,
    label: "CASE nspname WHEN home THEN 'its schema' ELSE 'schema ' || nspname END",
    acl: "nspacl",
    type: "'n'",
    owner: "nspowner",
    // Whoever runs the migrations has had to be let in.
    otherOwner: "coalesce(h.relowner, nspowner)",
  }),
  {
    kind: "'default grant'",
    from: `(SELECT defaclobjtype, defaclnamespace, grantee, ${LIST} AS privileges
      FROM pg_default_acl, LATERAL (
        ${entries("defaclacl")} WHERE grantee <> defaclrole
        UNION ALL SELECT 0, 'none' WHERE defaclnamespace = 0 AND defaclobjtype IN ('f', 'T')
          AND NOT EXISTS (SELECT FROM aclexplode(nullif(defaclacl, '{}')) WHERE grantee = 0)) e
      WHERE defaclnamespace = ANY (schemas) OR defaclnamespace = 0 AND whole GROUP BY 1, 2, 3) g`,
    table: `'new ' || ${DEFAULTS_FOR} || coalesce(' in ' || (
      SELECT CASE nspname WHEN home THEN 'its schema' ELSE nspname END FROM pg_namespace WHERE oid = defaclnamespace), '')`,
    name: ROLE,
    traits: { privileges: "privileges" },
  },
];
