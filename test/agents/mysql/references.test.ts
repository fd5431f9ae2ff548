import { expect, test } from "vitest";
import { scheduleOf } from "../../../agents/mysql/schema/event-schedule.ts";
import { referencesIn } from "../../../agents/mysql/sql/references.ts";
import { isForServer, privilegedReach, remoteEngine } from "../../../agents/mysql/sql/scratch-rules.ts";
import { wordsOf } from "../../../agents/mysql/sql/words.ts";

test.each([
  ["/*!50000USE `a b`*/", "use a b"],
  ["SET STATEMENT max_join_size = 1 FOR use a", "use a"],
  ["SELECT t.use, @use FROM t USE INDEX (i) WHERE s = 'USE a'", ""],
  ["INSERT IGNORE INTO a . t SELECT u.n FROM b.u, c.v ON DUPLICATE KEY UPDATE t.n = 1.5", "write a, read b, read c"],
  ['REPLACE "a".t VALUES (1)', "write a"],
  ["UPDATE a.t SET n = 1", "write a"],
  ["UPDATE t JOIN a.u ON u.id = t.id SET t.n = u.n", "read a"],
  ["UPDATE t JOIN a.u AS x ON x.id = t.id SET t.n = 1, x.n = 2", "write a"],
  ["UPDATE t, a.u SET a.u.n = 2", "write a, read a"],
  ["DELETE FROM a.t WHERE n IN (SELECT n FROM b.t)", "write a, read b"],
  ["DELETE x FROM a.t x JOIN b.t y USING (n)", "write a, read b"],
  ["DROP TABLE IF EXISTS t, a.t, $b.t", "write a, write $b"],
  ["RENAME TABLE t TO a.t, b.u TO u", "write a, write b"],
  ["ALTER TABLE t ADD m int, RENAME TO a.t", "write a"],
  ["ALTER TABLE t EXCHANGE PARTITION p WITH TABLE a.t", "write a"],
  ["TRUNCATE a.t", "write a"],
  ["CREATE TABLE IF NOT EXISTS a.t LIKE b.t", "write a, read b"],
  ["CREATE TABLE t (n int REFERENCES a.t (n) ON DELETE CASCADE ON UPDATE SET NULL)", "read a"],
  ["CREATE UNIQUE INDEX i ON a.t (n)", "write a"],
  [
    "CREATE OR REPLACE DEFINER = u@h.example VIEW a.v AS SELECT b.f(1) FROM (c.t JOIN d.t)",
    "write a, read b, read c, read d",
  ],
  ["CREATE TRIGGER g AFTER UPDATE ON a.t FOR EACH ROW BEGIN SET NEW.n = 1; CALL b.p(); END", "write a, write b"],
  ["CREATE DATABASE /*!32312 IF NOT EXISTS*/ `a`", "write a"],
  ["DROP SCHEMA IF EXISTS a; CREATE OR REPLACE DATABASE b", "drop a, drop b"],
  ["ALTER DATABASE CHARACTER SET utf8mb4", ""],
  ["LOAD DATA INFILE 'f' REPLACE INTO TABLE a.t", "write a"],
  ["SELECT EXTRACT(YEAR FROM t.day), SETVAL(a.s, 1), NEXT VALUE FOR b.s FROM t WHERE x LIKE t.y", "write a, read b"],
  ["GRANT INSERT, UPDATE ON a.* TO u@h.example", "read a"],
  ["CREATE TABLE c (INDEX (n)) SELECT t.n FROM t JOIN u ON u.n = t.n", ""],
  ["CREATE TRIGGER g AFTER UPDATE ON t FOR EACH ROW IF NEW.s LIKE OLD.s THEN DO 1; END IF", ""],
  ["LOCK TABLES t WRITE, a.t READ", "read a"],
])("%s names: %s", (sql, expected) => {
  const found = referencesIn(wordsOf(sql)).filter(({ role }) => role !== "unsure");
  expect(found.map(({ role, database }) => `${role} ${database}`).join(", ")).toBe(expected);
});

test.each([
  "CREATE TABLE t (engine varchar(9), global int, flush int, shutdown int, role int) ENGINE = InnoDB",
  "ALTER TABLE t DROP user, DROP role, ADD CHECK (engine = 'diesel' OR engine = 'petrol')",
  "UPDATE t SET global = 1, engine = 'connect', password = CASE WHEN n THEN flush ELSE restart END",
  "UPDATE t SET n = 1, global = 2",
  "SET @old = @@GLOBAL.sql_mode, @was = @@sql_log_bin",
  "CREATE TRIGGER g BEFORE INSERT ON t FOR EACH ROW SET NEW.password = ''",
])("%s passes for an ordinary statement", (sql) => {
  const words = wordsOf(sql);
  expect([privilegedReach(words), remoteEngine(words), isForServer(words)]).toEqual([undefined, undefined, false]);
});

test.each([
  ["2030-01-08 10:20:31", "2030-01-09 03:00:00", [{ starts: "at 03:00:00" }]],
  ["2030-01-08 10:20:31", "2020-01-06 03:00:00", [{ starts: "at 03:00:00" }, { runs: "Monday" }]],
  ["2030-01-08 17:05:09", "2030-01-08 17:10:09", [{ starts: "on no round minute" }]],
  ["2030-01-08 17:05:00", "2030-01-08 17:05:00", [{ starts: "on no round minute" }]],
  ["2030-01-08 17:05:00", "2030-01-08 17:10:00", []],
  [
    "2030-01-08 17:05:00",
    "2099-01-01 03:00:00",
    [{ starts: "at 03:00:00", postponed: "by over a year" }, { runs: "Thursday" }],
  ],
])("of a weekly event made at %s that starts at %s, only what was chosen is compared", (created, starts, compared) => {
  const event = { interval_value: "1", interval_field: "WEEK", created, last_altered: created, starts };
  const { parts } = scheduleOf(event, Date.UTC(2030, 0, 9));
  expect(parts.filter(({ counts }) => counts === undefined).map(({ traits }) => traits)).toEqual(compared);
});
