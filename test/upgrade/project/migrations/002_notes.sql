CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes (id) VALUES (1);

-- flotilla: down
DROP TABLE notes;
