-- Written by `flotilla squash`. New targets start from it. Do not edit it.
-- flotilla: engines sqlite
-- flotilla: replaces 001,002

CREATE TABLE marks (name varchar(40) PRIMARY KEY);

CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');

INSERT INTO "notes" ("id", "body") VALUES (1, 'é; none');
