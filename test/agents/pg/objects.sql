CREATE EXTENSION IF NOT EXISTS citext WITH SCHEMA public;
CREATE TYPE mood AS ENUM ('sad', 'it''s ok');
CREATE DOMAIN positive AS int NOT NULL DEFAULT 1 CHECK (VALUE > 0);
CREATE TYPE pair AS (a mood, b text COLLATE "C");
CREATE TYPE span AS RANGE (SUBTYPE = float8);
CREATE COLLATION bytewise (LOCALE = 'C');
CREATE SEQUENCE tickets START 100 INCREMENT 5;
CREATE FUNCTION ticket() RETURNS bigint LANGUAGE sql SET search_path FROM CURRENT AS $$ SELECT nextval('tickets') $$;
CREATE TABLE "Users" (
  id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  email citext NOT NULL UNIQUE,
  plan varchar(9) DEFAULT 'free' CHECK (plan IN ('free', 'paid')),
  note text COLLATE bytewise,
  size int GENERATED ALWAYS AS (length(note)) STORED,
  feels pair
) WITH (fillfactor = 80);
CREATE TABLE orders (id serial PRIMARY KEY, who int REFERENCES "Users", n positive, ticket bigint DEFAULT ticket());
ALTER TABLE orders ALTER who SET (n_distinct = 5);
CREATE INDEX orders_by_user ON orders (who) WHERE n > 1;
CREATE TABLE events (id int, day date, who int REFERENCES "Users", PRIMARY KEY (id, day), CHECK (id > 0)) PARTITION BY RANGE (day);
CREATE TABLE events_old PARTITION OF events FOR VALUES FROM (MINVALUE) TO ('2020-01-01');
CREATE TABLE events_new PARTITION OF events DEFAULT;
CREATE INDEX events_by_day ON events (day);
ALTER INDEX events_old_day_idx RENAME TO renamed;
CREATE TABLE notes (body text DEFAULT 'x');
CREATE TABLE memos (urgent bool) INHERITS (notes);
CREATE VIEW totals AS SELECT u.id, u.email, count(*) FROM "Users" u JOIN orders o ON o.who = u.id GROUP BY u.id;
CREATE FUNCTION best() RETURNS SETOF totals LANGUAGE sql SET search_path FROM CURRENT AS 'SELECT * FROM totals';
CREATE PROCEDURE rest(a int) LANGUAGE sql AS 'SELECT 1';
CREATE AGGREGATE total(int) (SFUNC = int4pl, STYPE = int, INITCOND = '0');
CREATE FUNCTION bump() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN NEW.id := NEW.id + 1; RETURN NEW; END $$;
CREATE TRIGGER bump BEFORE INSERT ON orders FOR EACH ROW EXECUTE FUNCTION bump();
CREATE TRIGGER bump AFTER INSERT ON events FOR EACH ROW EXECUTE FUNCTION bump();
ALTER TABLE events_old DISABLE TRIGGER bump;
CREATE RULE keep AS ON DELETE TO notes DO INSTEAD NOTHING;
ALTER TABLE orders ENABLE ROW LEVEL SECURITY;
CREATE POLICY own ON orders FOR SELECT USING (who = 1);
INSERT INTO "Users" (email, note, feels) VALUES ('a@example.com', E'it''s\r\n-- flotilla: down\n\\ ${x}', ('sad', 'b')), ('b@example.com', NULL, NULL);
INSERT INTO orders (who) VALUES (2), (1);
INSERT INTO events VALUES (1, '2019-05-05', 1), (2, '2021-05-05', 2);
INSERT INTO memos VALUES ('m', true);
ALTER TABLE orders ADD CONSTRAINT large CHECK (n > 5) NOT VALID;
CREATE MATERIALIZED VIEW frozen AS SELECT * FROM best();
CREATE UNIQUE INDEX frozen_by_id ON frozen (id);
COMMENT ON TABLE orders IS 'What was bought';
COMMENT ON COLUMN orders.n IS 'How many';
COMMENT ON CONSTRAINT large ON orders IS 'New orders only';
COMMENT ON FUNCTION best IS 'The best';
GRANT SELECT ON totals TO PUBLIC;
GRANT UPDATE (n) ON orders TO pg_monitor WITH GRANT OPTION;
REVOKE EXECUTE ON FUNCTION ticket FROM PUBLIC;
