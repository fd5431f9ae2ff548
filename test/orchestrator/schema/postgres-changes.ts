/** A change to what postgres.sql makes, the differences that it causes, and the least server version that takes it. */
export type Change = readonly [sql: string, found: string, since?: number];

export const CHANGES: readonly Change[] = [
  ["ALTER TABLE users REPLICA IDENTITY DEFAULT", "changed index by_code on users"],
  ["ALTER TABLE orders REPLICA IDENTITY USING INDEX orders_pkey", "changed constraint orders_pkey on orders"],
  ["ALTER TABLE orders REPLICA IDENTITY FULL", "changed table orders"],
  ["ALTER TABLE orders SET (toast.autovacuum_enabled = off)", "changed table orders"],
  ["ALTER TABLE orders FORCE ROW LEVEL SECURITY", "changed table orders"],
  ["ALTER TABLE orders DISABLE ROW LEVEL SECURITY", "changed table orders"],
  ["ALTER TABLE pairs SET UNLOGGED", "changed table pairs"],
  ["ALTER TABLE pairs OF pair", "changed table pairs"],
  ["ALTER TABLE orders CLUSTER ON orders_pkey", "changed constraint orders_pkey on orders"],
  ["ALTER TABLE users CLUSTER ON by_code", "changed index by_code on users"],
  ["ALTER INDEX users_pkey SET (fillfactor = 50)", "changed constraint users_pkey on users"],
  ["ALTER INDEX alike SET (fastupdate = off)", "changed index alike on users"],
  ["ALTER INDEX by_name ALTER 1 SET STATISTICS 500", "changed index by_name on users"],
  ["DROP INDEX by_name; CREATE INDEX by_name ON users (upper(name)) WHERE code > 0", "changed index by_name on users"],
  ["ALTER TABLE users ALTER name DROP DEFAULT", "changed column users.name"],
  ["ALTER TABLE orders ALTER note SET DEFAULT ''", "changed column orders.note"],
  ["ALTER TABLE orders ALTER note SET STORAGE PLAIN", "changed column orders.note"],
  ["ALTER TABLE orders ALTER note SET COMPRESSION pglz", "changed column orders.note", 14],
  ["ALTER TABLE orders ALTER note SET STATISTICS 0", "changed column orders.note"],
  ["ALTER TABLE orders ALTER note SET (n_distinct = 5)", "changed column orders.note"],
  ["ALTER TABLE orders ALTER note TYPE text COLLATE plain", "changed column orders.note"],
  ["ALTER TABLE users ALTER twice DROP EXPRESSION", "changed column users.twice"],
  ["ALTER TABLE users ALTER id SET GENERATED ALWAYS", "changed column users.id"],
  ["ALTER TABLE users ALTER id SET CYCLE", "changed column users.id"],
  ["ALTER TABLE orders DISABLE TRIGGER ALL", "changed constraint buyer on orders; changed trigger stamped on orders"],
  [
    "ALTER TABLE users DISABLE TRIGGER ALL",
    "changed constraint actor on events; changed constraint buyer on orders; changed constraint one_each on users",
  ],
  [
    "ALTER TABLE events_2001 DISABLE TRIGGER ALL",
    "changed constraint actor on events; extra trigger stamped on events_2001",
  ],
  ["ALTER TABLE orders ENABLE REPLICA TRIGGER stamped", "changed trigger stamped on orders"],
  ["ALTER TABLE orders DISABLE RULE keep", "changed rule keep on orders"],
  ["ALTER TABLE orders ALTER CONSTRAINT buyer DEFERRABLE", "changed constraint buyer on orders"],
  [
    "ALTER TABLE orders DROP CONSTRAINT buyer, ADD CONSTRAINT buyer FOREIGN KEY (who) REFERENCES users NOT VALID",
    "changed constraint buyer on orders",
  ],
  ["ALTER TABLE orders ALTER CONSTRAINT buyer NOT ENFORCED", "changed constraint buyer on orders", 18],
  ["ALTER TABLE users RENAME CONSTRAINT users_code_not_null TO needed", "changed column users.code", 18],
  ["ALTER TABLE users ALTER CONSTRAINT users_code_not_null NO INHERIT", "changed column users.code", 18],
  ["ALTER TABLE orders ADD CONSTRAINT soon NOT NULL note NOT VALID", "extra constraint soon on orders", 18],
  ["ALTER POLICY mine ON orders TO pg_monitor", "changed policy mine on orders"],
  ["ALTER SEQUENCE tickets CACHE 20", "changed sequence tickets"],
  ["ALTER SEQUENCE orders_id_seq OWNED BY NONE", "changed sequence orders_id_seq"],
  ["ALTER VIEW named SET (security_barrier)", "changed view named"],
  ["ALTER VIEW named SET (check_option = local)", "changed view named"],
  ["ALTER VIEW named SET (security_invoker = on)", "changed view named", 15],
  ["ALTER VIEW kinds RENAME COLUMN n TO m", "changed view kinds"],
  ["REFRESH MATERIALIZED VIEW totals WITH NO DATA", "missing contents of totals"],
  ["ALTER FUNCTION stamp() SECURITY DEFINER", "changed function stamp()"],
  ["ALTER FUNCTION stamp() SET work_mem = '1MB'", "changed function stamp()"],
  ["ALTER FUNCTION near STRICT", "changed function near(integer, integer)"],
  [
    "CREATE OR REPLACE AGGREGATE total(int) (SFUNC = int4pl, STYPE = int, SORTOP = <)",
    "changed aggregate total(integer)",
  ],
  ["ALTER DOMAIN amount DROP DEFAULT", "changed domain amount"],
  ["DROP DOMAIN amount", "missing domain amount"],
  ["ALTER TYPE pair ADD ATTRIBUTE c int", "changed type pair"],
  ["DROP COLLATION plain; CREATE COLLATION plain (LOCALE = 'POSIX')", "changed collation plain"],
  ["ALTER OPERATOR ~= (int, int) SET (RESTRICT = eqsel)", "changed operator ~=(integer, integer)"],
  ["ALTER OPERATOR FAMILY rough USING btree ADD OPERATOR 1 < (int, int)", "changed operator family rough USING btree"],
  ["DROP CAST (text AS mood); CREATE CAST (text AS mood) WITH INOUT", "changed cast (text AS mood)"],
  ["CREATE CAST (boolean AS date) WITH INOUT AS IMPLICIT", "extra cast (boolean AS date)"],
  ["DROP STATISTICS spread", "missing statistics spread on users"],
  ["ALTER STATISTICS spread SET STATISTICS 0", "changed statistics spread on users"],
  [
    "ALTER TEXT SEARCH CONFIGURATION words ALTER MAPPING FOR word WITH stems",
    "changed text search configuration words",
  ],
  ["ALTER TEXT SEARCH DICTIONARY stems (ACCEPT = false)", "changed text search dictionary stems"],
  ["DROP CONVERSION latin", "missing conversion latin"],
  ["DROP EXTENSION pg_trgm CASCADE", "missing extension pg_trgm; missing index alike on users"],
  ["CREATE EXTENSION hstore", "extra extension hstore"],
  ["ALTER EXTENSION postgres_fdw SET SCHEMA spare", "changed location of extension postgres_fdw"],
  ["DROP SCHEMA spare", "missing schema spare"],
  ["CREATE SCHEMA hotfix", "extra schema hotfix"],
  ["ALTER EVENT TRIGGER watcher DISABLE", "changed event trigger watcher"],
  ["CREATE EVENT TRIGGER spy ON ddl_command_end EXECUTE FUNCTION watch()", "extra event trigger spy"],
  ["ALTER PUBLICATION feed DROP TABLE users", "missing publication feed on users"],
  ["ALTER PUBLICATION feed ADD TABLE orders", "extra publication feed on orders"],
  ["ALTER PUBLICATION feed SET (publish = 'insert')", "changed publication feed"],
  ["ALTER PUBLICATION feed SET TABLE users WHERE (code > 0)", "changed publication feed on users", 15],
  ["ALTER PUBLICATION feed SET TABLE users (code)", "changed publication feed on users", 15],
  ["ALTER PUBLICATION feed ADD TABLES IN SCHEMA spare", "changed publication feed", 15],
  ["ALTER SERVER far OPTIONS (SET dbname 'near')", "changed server far"],
  ["ALTER FOREIGN TABLE remote OPTIONS (SET table_name 'b')", "changed table remote"],
  ["ALTER FOREIGN TABLE remote ALTER id OPTIONS (column_name 'n')", "changed column remote.id"],
  ["DROP TABLE events_2001", "missing table events_2001"],
  ["DROP TABLE shard_1", "missing table shard_1"],
  ["CREATE INDEX own ON events_2001 (who)", "extra index own on events_2001"],
  ["CREATE TABLE flotilla_history_copy ()", "extra table flotilla_history_copy"],
];

/** They change behaviour, and leave no trace in a dump of the schema. */
export const UNDUMPED = /DISABLE TRIGGER ALL|^REFRESH/;

/** Compared only where `[drift] include` asks for them. */
export const EXTRAS: readonly Change[] = [
  ["REVOKE SELECT ON users FROM pg_monitor", "missing grant pg_monitor on users"],
  ["GRANT UPDATE (name) ON users TO pg_monitor", "changed grant pg_monitor on users"],
  ["GRANT SELECT ON users TO pg_monitor WITH GRANT OPTION", "changed grant pg_monitor on users"],
  ["GRANT USAGE ON tickets TO PUBLIC", "extra grant PUBLIC on tickets"],
  ["REVOKE EXECUTE ON FUNCTION stamp() FROM PUBLIC", "missing grant PUBLIC on stamp()"],
  ["REVOKE USAGE ON TYPE mood FROM PUBLIC", "missing grant PUBLIC on mood"],
  ["GRANT USAGE ON SCHEMA spare TO pg_monitor", "extra grant pg_monitor on schema spare"],
  ["REVOKE DELETE ON orders FROM CURRENT_USER", "extra revocation owner on orders"],
  ["ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO pg_monitor", "extra default grant pg_monitor on new tables"],
  ["ALTER FUNCTION watch() OWNER TO pg_monitor", "extra owner pg_monitor on watch()"],
  ["COMMENT ON TABLE users IS NULL", "changed table users"],
  ["COMMENT ON COLUMN users.name IS 'x'", "changed column users.name"],
  ["COMMENT ON CONSTRAINT buyer ON orders IS 'x'", "changed constraint buyer on orders"],
  ["COMMENT ON FUNCTION stamp() IS 'x'", "changed function stamp()"],
  ["COMMENT ON SCHEMA spare IS 'x'", "changed schema spare"],
];

/** None of these is drift. */
export const HARMLESS: readonly string[] = [
  `CREATE TABLE events_2030 PARTITION OF events FOR VALUES FROM ('2030-01-01') TO ('2031-01-01') PARTITION BY LIST (who);
   CREATE SCHEMA archive; CREATE TABLE archive.rest PARTITION OF events_2030 DEFAULT;
   CREATE INDEX ON archive.rest (who); ALTER TABLE archive.rest ADD CHECK (who < 9); ALTER PUBLICATION feed ADD TABLE archive.rest;
   CREATE TRIGGER own BEFORE UPDATE ON archive.rest FOR EACH ROW EXECUTE FUNCTION stamp()`,
  "CREATE TABLE pairs_7 (CHECK (a = 7)) INHERITS (pairs)",
  "DROP TABLE events_2002",
  "REFRESH MATERIALIZED VIEW later",
  `CREATE TABLE awsdms_ddl_audit (c_key bigserial PRIMARY KEY);
   CREATE FUNCTION awsdms_intercept_ddl() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN END $$;
   CREATE EVENT TRIGGER awsdms_intercept_ddl ON ddl_command_end EXECUTE FUNCTION awsdms_intercept_ddl()`,
  `CREATE SCHEMA bucardo; CREATE TABLE bucardo.delta_public_users (id int); CREATE INDEX ON bucardo.delta_public_users (id);
   CREATE FUNCTION bucardo.delta() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN RETURN NULL; END $$;
   CREATE TRIGGER bucardo_delta AFTER INSERT ON users FOR EACH ROW EXECUTE FUNCTION bucardo.delta()`,
  "CREATE PUBLICATION capture FOR TABLE users, orders; CREATE PUBLICATION everything FOR ALL TABLES",
  "CREATE EXTENSION pg_buffercache",
  "ALTER TABLE users ALTER plan SET DEFAULT NULL; ALTER VIEW named SET (security_barrier = off)",
  "INSERT INTO users (code) VALUES (1); SELECT nextval('tickets'); ANALYZE",
  "GRANT SELECT ON orders TO pg_monitor; REVOKE SELECT ON orders FROM pg_monitor",
];
