-- target: applied
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA applied;
CREATE TABLE applied.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE applied.flotilla_seeds (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE applied.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW applied.names AS
 SELECT marks.name
   FROM applied.marks;
CREATE TABLE applied.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO applied.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:45.991+00', 'deploy@build', 8, '20261220-053945458-6718e0', 1);
INSERT INTO applied.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:46.002+00', 'deploy@build', 2, '20261220-053945458-6718e0', 1);
INSERT INTO applied.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:39:46.012+00', 'deploy@build', 6, '20261220-053945458-6718e0', 1);
INSERT INTO applied.flotilla_history VALUES (6, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:39:46.016+00', 'deploy@build', 3, '20261220-053945458-6718e0', 1);
INSERT INTO applied.flotilla_history VALUES (7, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:39:46.016+00', 'deploy@build', 1, '20261220-053945458-6718e0', 1);
INSERT INTO applied.flotilla_seeds VALUES (1, 'once.sql', 'once.sql', '31f7d621e776e414f19985a8391421a67b6f48dc7a8aca457a1e6bbecd858842', 'applied', NULL, '2026-12-20 05:39:46.581+00', 'deploy@build', 4, '20261220-053946272-f7c448', 1);
INSERT INTO applied.flotilla_seeds VALUES (3, 'steps.sql', 'steps.sql', 'efac821515db4e79fd10471c824f10523391ae84b432abd5be3c07bde7c1e0bd', 'applied', NULL, '2026-12-20 05:39:46.592+00', 'deploy@build', 5, '20261220-053946272-f7c448', 1);
INSERT INTO applied.marks VALUES ('first');
INSERT INTO applied.marks VALUES ('second');
INSERT INTO applied.marks VALUES ('filled');
INSERT INTO applied.marks VALUES ('seeded');
INSERT INTO applied.marks VALUES ('seed 1');
INSERT INTO applied.marks VALUES ('seed 2');
INSERT INTO applied.notes VALUES (1, 'é; none');
ALTER TABLE ONLY applied.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY applied.flotilla_seeds
    ADD CONSTRAINT flotilla_seeds_pkey PRIMARY KEY (id);
ALTER TABLE ONLY applied.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY applied.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: skipped
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA skipped;
CREATE TABLE skipped.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE skipped.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW skipped.names AS
 SELECT marks.name
   FROM skipped.marks;
CREATE TABLE skipped.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO skipped.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:47.38+00', 'deploy@build', 5, '20261220-053947074-96e07c', 1);
INSERT INTO skipped.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:48.41+00', 'deploy@build', 6, '20261220-053947709-f5948d', 1);
INSERT INTO skipped.flotilla_history VALUES (3, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'skipped', NULL, '2026-12-20 05:39:48.423+00', 'deploy@build', 0, '20261220-053947709-f5948d', 1);
INSERT INTO skipped.flotilla_history VALUES (5, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:39:48.428+00', 'deploy@build', 4, '20261220-053947709-f5948d', 1);
INSERT INTO skipped.flotilla_history VALUES (6, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:39:48.429+00', 'deploy@build', 1, '20261220-053947709-f5948d', 1);
INSERT INTO skipped.marks VALUES ('filled');
INSERT INTO skipped.notes VALUES (1, 'é; none');
ALTER TABLE ONLY skipped.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY skipped.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY skipped.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: baseline
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA baseline;
CREATE TABLE baseline.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE baseline.marks (
    name character varying(40) NOT NULL
);
INSERT INTO baseline.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'baseline', NULL, '2026-12-20 05:39:49.596+00', 'deploy@build', 4, '20261220-053949269-4ec382', 1);
ALTER TABLE ONLY baseline.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY baseline.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
-- target: adopted
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA adopted;
CREATE TABLE adopted.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE adopted.marks (
    name character varying(40) NOT NULL
);
CREATE TABLE adopted.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
CREATE TABLE adopted.schema_migrations (
    version character varying(128) NOT NULL
);
INSERT INTO adopted.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'adopted', NULL, '2026-12-20 05:39:50.584+00', 'deploy@build', 8, '20261220-053950250-dc85d5', 1);
INSERT INTO adopted.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'adopted', NULL, '2026-12-20 05:39:50.59+00', 'deploy@build', 1, '20261220-053950250-dc85d5', 1);
INSERT INTO adopted.notes VALUES (1, 'é; none');
INSERT INTO adopted.schema_migrations VALUES ('001');
INSERT INTO adopted.schema_migrations VALUES ('002');
ALTER TABLE ONLY adopted.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY adopted.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY adopted.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY adopted.schema_migrations
    ADD CONSTRAINT schema_migrations_pkey PRIMARY KEY (version);
-- target: reverted
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA reverted;
CREATE TABLE reverted.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE reverted.marks (
    name character varying(40) NOT NULL
);
CREATE TABLE reverted.schema_migrations (
    version character varying(128) NOT NULL
);
INSERT INTO reverted.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'adopted', NULL, '2026-12-20 05:39:51.75+00', 'deploy@build', 13, '20261220-053951335-7bcc6d', 1);
INSERT INTO reverted.flotilla_history VALUES (3, 'dbmate', '', '', 'reverted', NULL, '2026-12-20 05:39:52.452+00', 'deploy@build', 1, '20261220-053952058-3745d1', 1);
INSERT INTO reverted.flotilla_history VALUES (4, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'reverted', NULL, '2026-12-20 05:39:52.454+00', 'deploy@build', 2, '20261220-053952058-3745d1', 1);
INSERT INTO reverted.schema_migrations VALUES ('001');
INSERT INTO reverted.schema_migrations VALUES ('002');
ALTER TABLE ONLY reverted.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY reverted.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY reverted.schema_migrations
    ADD CONSTRAINT schema_migrations_pkey PRIMARY KEY (version);
-- target: retired
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA retired;
CREATE TABLE retired.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE retired.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW retired.names AS
 SELECT marks.name
   FROM retired.marks;
CREATE TABLE retired.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO retired.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:53.711+00', 'deploy@build', 5, '20261220-053953062-0a3380', 1);
INSERT INTO retired.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:53.719+00', 'deploy@build', 1, '20261220-053953062-0a3380', 1);
INSERT INTO retired.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:39:53.728+00', 'deploy@build', 6, '20261220-053953062-0a3380', 1);
INSERT INTO retired.flotilla_history VALUES (6, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:39:53.733+00', 'deploy@build', 4, '20261220-053953062-0a3380', 1);
INSERT INTO retired.flotilla_history VALUES (8, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:39:53.734+00', 'deploy@build', 1, '20261220-053953062-0a3380', 1);
INSERT INTO retired.flotilla_history VALUES (7, '800', 'gone', '17db4fd369edb9244b9f91d9aeed145c3d04ad8ba6e95d06247f07a63527d11a', 'retired', NULL, '2026-12-20 05:39:53.734+00', 'deploy@build', 0, '20261220-053953062-0a3380', 1);
INSERT INTO retired.marks VALUES ('first');
INSERT INTO retired.marks VALUES ('second');
INSERT INTO retired.marks VALUES ('filled');
INSERT INTO retired.notes VALUES (1, 'é; none');
ALTER TABLE ONLY retired.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY retired.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY retired.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: partial_up
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA partial_up;
CREATE TABLE partial_up.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE partial_up.marks (
    name character varying(40) NOT NULL
);
CREATE TABLE partial_up.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO partial_up.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:55.359+00', 'deploy@build', 7, '20261220-053954992-f1ae7c', 1);
INSERT INTO partial_up.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:55.369+00', 'deploy@build', 2, '20261220-053954992-f1ae7c', 1);
INSERT INTO partial_up.flotilla_history VALUES (3, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'partial', '{"direction":"up","done":1,"digest":"9c56cfd0fb13be7d0f88518b3062a3853809f979c0d0b881426684e6aaaa3d90"}', '2026-12-20 05:39:56.395+00', 'deploy@build', 0, '20261220-053955745-fb7aea', 1);
INSERT INTO partial_up.marks VALUES ('first');
INSERT INTO partial_up.notes VALUES (1, 'é; none');
ALTER TABLE ONLY partial_up.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY partial_up.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY partial_up.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: partial_down
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA partial_down;
CREATE TABLE partial_down.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE partial_down.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW partial_down.names AS
 SELECT marks.name
   FROM partial_down.marks;
CREATE TABLE partial_down.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO partial_down.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:57.572+00', 'deploy@build', 7, '20261220-053957009-c949d6', 1);
INSERT INTO partial_down.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:57.582+00', 'deploy@build', 2, '20261220-053957009-c949d6', 1);
INSERT INTO partial_down.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'partial', '{"direction":"down","done":1,"digest":"79fb5070c2103e28c941cee6ee297ecde7ffaf431a7f5aa46f1bcf3ab93e08ae"}', '2026-12-20 05:39:57.59+00', 'deploy@build', 5, '20261220-053957009-c949d6', 1);
INSERT INTO partial_down.notes VALUES (1, 'é; none');
ALTER TABLE ONLY partial_down.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY partial_down.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY partial_down.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: partial_seed
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA partial_seed;
CREATE TABLE partial_seed.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE partial_seed.flotilla_seeds (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE partial_seed.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW partial_seed.names AS
 SELECT marks.name
   FROM partial_seed.marks;
CREATE TABLE partial_seed.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO partial_seed.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:59.735+00', 'deploy@build', 5, '20261220-053959197-36e3f4', 1);
INSERT INTO partial_seed.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:59.742+00', 'deploy@build', 1, '20261220-053959197-36e3f4', 1);
INSERT INTO partial_seed.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:39:59.749+00', 'deploy@build', 5, '20261220-053959197-36e3f4', 1);
INSERT INTO partial_seed.flotilla_history VALUES (6, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:39:59.754+00', 'deploy@build', 3, '20261220-053959197-36e3f4', 1);
INSERT INTO partial_seed.flotilla_history VALUES (7, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:39:59.754+00', 'deploy@build', 1, '20261220-053959197-36e3f4', 1);
INSERT INTO partial_seed.flotilla_seeds VALUES (1, 'once.sql', 'once.sql', '31f7d621e776e414f19985a8391421a67b6f48dc7a8aca457a1e6bbecd858842', 'applied', NULL, '2026-12-20 05:40:00.424+00', 'deploy@build', 4, '20261220-054000087-58d703', 1);
INSERT INTO partial_seed.flotilla_seeds VALUES (2, 'steps.sql', 'steps.sql', 'efac821515db4e79fd10471c824f10523391ae84b432abd5be3c07bde7c1e0bd', 'partial', '{"direction":"up","done":1,"digest":"ebf4c7757d95d35246191d1f414b5a91ca5fb7d591d0df09a53ef9788bacb934"}', '2026-12-20 05:40:00.431+00', 'deploy@build', 0, '20261220-054000087-58d703', 1);
INSERT INTO partial_seed.marks VALUES ('first');
INSERT INTO partial_seed.marks VALUES ('second');
INSERT INTO partial_seed.marks VALUES ('filled');
INSERT INTO partial_seed.marks VALUES ('seeded');
INSERT INTO partial_seed.marks VALUES ('seed 1');
INSERT INTO partial_seed.notes VALUES (1, 'é; none');
ALTER TABLE ONLY partial_seed.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY partial_seed.flotilla_seeds
    ADD CONSTRAINT flotilla_seeds_pkey PRIMARY KEY (id);
ALTER TABLE ONLY partial_seed.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY partial_seed.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: running
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA running;
CREATE TABLE running.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE running.marks (
    name character varying(40) NOT NULL
);
CREATE TABLE running.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO running.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:40:01.32+00', 'deploy@build', 5, '20261220-054000999-58eceb', 1);
INSERT INTO running.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:40:01.327+00', 'deploy@build', 1, '20261220-054000999-58eceb', 1);
INSERT INTO running.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:40:01.335+00', 'deploy@build', 6, '20261220-054000999-58eceb', 1);
INSERT INTO running.flotilla_history VALUES (5, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'running', '{"direction":"up","done":0,"digest":"","started":{"line":1,"digest":"fd1e27961eca8ffd8acd7e7ed1a3bc32d503ffd90c252660bc5a3b30c6d08bca"}}', '2026-12-20 05:40:02.241+00', 'deploy@build', 3, '20261220-054001666-6d8a63', 1);
INSERT INTO running.marks VALUES ('first');
INSERT INTO running.marks VALUES ('second');
INSERT INTO running.marks VALUES ('filled');
INSERT INTO running.notes VALUES (1, 'é; none');
ALTER TABLE ONLY running.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY running.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY running.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: squashed
SELECT pg_catalog.set_config('search_path', '', false);
CREATE SCHEMA squashed;
CREATE TABLE squashed.flotilla_history (
    sequence integer NOT NULL,
    id text NOT NULL,
    name text NOT NULL,
    checksum text NOT NULL,
    state text NOT NULL,
    checkpoint text,
    applied_at timestamp with time zone NOT NULL,
    applied_by text NOT NULL,
    duration_ms bigint NOT NULL,
    run_id text NOT NULL,
    format integer NOT NULL
);
CREATE TABLE squashed.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW squashed.names AS
 SELECT marks.name
   FROM squashed.marks;
CREATE TABLE squashed.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO squashed.flotilla_history VALUES (1, '002', 'checkpoint (postgres)', '8dc7a605f43e2fa008af6620fe2900256eafa1c34cfe23780b33920c2b66eff1', 'squashed', NULL, '2026-12-20 05:40:41.661+00', 'deploy@build', 7, '20261220-054040861-1f4582', 1);
INSERT INTO squashed.flotilla_history VALUES (3, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:40:41.682+00', 'deploy@build', 11, '20261220-054040861-1f4582', 1);
INSERT INTO squashed.flotilla_history VALUES (5, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:40:41.687+00', 'deploy@build', 4, '20261220-054040861-1f4582', 1);
INSERT INTO squashed.flotilla_history VALUES (6, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:40:41.687+00', 'deploy@build', 1, '20261220-054040861-1f4582', 1);
INSERT INTO squashed.marks VALUES ('first');
INSERT INTO squashed.marks VALUES ('second');
INSERT INTO squashed.marks VALUES ('filled');
INSERT INTO squashed.notes VALUES (1, 'é; none');
ALTER TABLE ONLY squashed.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY squashed.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY squashed.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
