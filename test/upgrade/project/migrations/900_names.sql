-- flotilla: repeat on-change
DROP VIEW IF EXISTS names;
CREATE VIEW names AS SELECT name FROM marks;

-- flotilla: down
DROP VIEW names;
