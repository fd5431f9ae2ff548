-- Written by `flotilla squash`. New targets start from it. Do not edit it.
-- flotilla: engines postgres
-- flotilla: replaces 001,002

CREATE TABLE marks (
  name character varying(40) NOT NULL
);

CREATE TABLE notes (
  id integer NOT NULL,
  body character varying(80) NOT NULL DEFAULT 'é; none'::character varying
);

INSERT INTO notes (id, body) VALUES
  ('1', 'é; none');

ALTER TABLE marks ADD CONSTRAINT marks_pkey PRIMARY KEY (name);

ALTER TABLE notes ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
