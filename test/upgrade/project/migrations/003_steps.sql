-- flotilla: skip-if SELECT 1 FROM marks WHERE name = 'skip'
-- flotilla: transaction off
INSERT INTO marks VALUES ('first');
-- A comment between statements; it is no part of their digest.
INSERT INTO marks VALUES ('second');

-- flotilla: down
-- flotilla: transaction off
DELETE FROM marks WHERE name IN ('first', 'second');
INSERT INTO marks VALUES ('undone');
DELETE FROM marks WHERE name = 'undone';
