-- target: applied
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.flotilla_seeds (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW public.names AS
 SELECT marks.name
   FROM public.marks;
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:26.383+00', 'deploy@build', 7, '20261220-053925731-6cc640', 1);
INSERT INTO public.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:26.393+00', 'deploy@build', 2, '20261220-053925731-6cc640', 1);
INSERT INTO public.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:39:26.407+00', 'deploy@build', 9, '20261220-053925731-6cc640', 1);
INSERT INTO public.flotilla_history VALUES (6, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:39:26.412+00', 'deploy@build', 4, '20261220-053925731-6cc640', 1);
INSERT INTO public.flotilla_history VALUES (7, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:39:26.413+00', 'deploy@build', 3, '20261220-053925731-6cc640', 1);
INSERT INTO public.flotilla_seeds VALUES (1, 'once.sql', 'once.sql', '31f7d621e776e414f19985a8391421a67b6f48dc7a8aca457a1e6bbecd858842', 'applied', NULL, '2026-12-20 05:39:27.219+00', 'deploy@build', 9, '20261220-053926715-461cc6', 1);
INSERT INTO public.flotilla_seeds VALUES (3, 'steps.sql', 'steps.sql', 'efac821515db4e79fd10471c824f10523391ae84b432abd5be3c07bde7c1e0bd', 'applied', NULL, '2026-12-20 05:39:27.239+00', 'deploy@build', 7, '20261220-053926715-461cc6', 1);
INSERT INTO public.marks VALUES ('first');
INSERT INTO public.marks VALUES ('second');
INSERT INTO public.marks VALUES ('filled');
INSERT INTO public.marks VALUES ('seeded');
INSERT INTO public.marks VALUES ('seed 1');
INSERT INTO public.marks VALUES ('seed 2');
INSERT INTO public.notes VALUES (1, 'é; none');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.flotilla_seeds
    ADD CONSTRAINT flotilla_seeds_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: skipped
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW public.names AS
 SELECT marks.name
   FROM public.marks;
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:28.336+00', 'deploy@build', 6, '20261220-053927951-57d5d3', 1);
INSERT INTO public.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:29.448+00', 'deploy@build', 6, '20261220-053928775-295e40', 1);
INSERT INTO public.flotilla_history VALUES (3, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'skipped', NULL, '2026-12-20 05:39:29.46+00', 'deploy@build', 0, '20261220-053928775-295e40', 1);
INSERT INTO public.flotilla_history VALUES (5, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:39:29.468+00', 'deploy@build', 6, '20261220-053928775-295e40', 1);
INSERT INTO public.flotilla_history VALUES (6, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:39:29.468+00', 'deploy@build', 2, '20261220-053928775-295e40', 1);
INSERT INTO public.marks VALUES ('filled');
INSERT INTO public.notes VALUES (1, 'é; none');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: baseline
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'baseline', NULL, '2026-12-20 05:39:30.781+00', 'deploy@build', 4, '20261220-053930426-f31675', 1);
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
-- target: adopted
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
CREATE TABLE public.schema_migrations (
    version character varying(128) NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'adopted', NULL, '2026-12-20 05:39:32.109+00', 'deploy@build', 10, '20261220-053931612-351790', 1);
INSERT INTO public.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'adopted', NULL, '2026-12-20 05:39:32.116+00', 'deploy@build', 3, '20261220-053931612-351790', 1);
INSERT INTO public.notes VALUES (1, 'é; none');
INSERT INTO public.schema_migrations VALUES ('001');
INSERT INTO public.schema_migrations VALUES ('002');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.schema_migrations
    ADD CONSTRAINT schema_migrations_pkey PRIMARY KEY (version);
-- target: reverted
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE TABLE public.schema_migrations (
    version character varying(128) NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'adopted', NULL, '2026-12-20 05:39:33.486+00', 'deploy@build', 7, '20261220-053933091-d6ce0b', 1);
INSERT INTO public.flotilla_history VALUES (3, 'dbmate', '', '', 'reverted', NULL, '2026-12-20 05:39:34.285+00', 'deploy@build', 1, '20261220-053933939-72fd86', 1);
INSERT INTO public.flotilla_history VALUES (4, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'reverted', NULL, '2026-12-20 05:39:34.287+00', 'deploy@build', 3, '20261220-053933939-72fd86', 1);
INSERT INTO public.schema_migrations VALUES ('001');
INSERT INTO public.schema_migrations VALUES ('002');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.schema_migrations
    ADD CONSTRAINT schema_migrations_pkey PRIMARY KEY (version);
-- target: retired
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW public.names AS
 SELECT marks.name
   FROM public.marks;
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:35.499+00', 'deploy@build', 7, '20261220-053934960-5b8615', 1);
INSERT INTO public.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:35.509+00', 'deploy@build', 2, '20261220-053934960-5b8615', 1);
INSERT INTO public.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:39:35.527+00', 'deploy@build', 15, '20261220-053934960-5b8615', 1);
INSERT INTO public.flotilla_history VALUES (6, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:39:35.533+00', 'deploy@build', 4, '20261220-053934960-5b8615', 1);
INSERT INTO public.flotilla_history VALUES (8, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:39:35.534+00', 'deploy@build', 2, '20261220-053934960-5b8615', 1);
INSERT INTO public.flotilla_history VALUES (7, '800', 'gone', '17db4fd369edb9244b9f91d9aeed145c3d04ad8ba6e95d06247f07a63527d11a', 'retired', NULL, '2026-12-20 05:39:35.533+00', 'deploy@build', 0, '20261220-053934960-5b8615', 1);
INSERT INTO public.marks VALUES ('first');
INSERT INTO public.marks VALUES ('second');
INSERT INTO public.marks VALUES ('filled');
INSERT INTO public.notes VALUES (1, 'é; none');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: partial_up
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:37.178+00', 'deploy@build', 5, '20261220-053936782-1f94fa', 1);
INSERT INTO public.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:37.187+00', 'deploy@build', 1, '20261220-053936782-1f94fa', 1);
INSERT INTO public.flotilla_history VALUES (3, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'partial', '{"direction":"up","done":1,"digest":"9c56cfd0fb13be7d0f88518b3062a3853809f979c0d0b881426684e6aaaa3d90"}', '2026-12-20 05:39:38.227+00', 'deploy@build', 0, '20261220-053937614-b1ad82', 1);
INSERT INTO public.marks VALUES ('first');
INSERT INTO public.notes VALUES (1, 'é; none');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: partial_down
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW public.names AS
 SELECT marks.name
   FROM public.marks;
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:39.626+00', 'deploy@build', 6, '20261220-053938976-ff0859', 1);
INSERT INTO public.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:39.633+00', 'deploy@build', 2, '20261220-053938976-ff0859', 1);
INSERT INTO public.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'partial', '{"direction":"down","done":1,"digest":"79fb5070c2103e28c941cee6ee297ecde7ffaf431a7f5aa46f1bcf3ab93e08ae"}', '2026-12-20 05:39:39.642+00', 'deploy@build', 6, '20261220-053938976-ff0859', 1);
INSERT INTO public.notes VALUES (1, 'é; none');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: partial_seed
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.flotilla_seeds (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW public.names AS
 SELECT marks.name
   FROM public.marks;
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:41.692+00', 'deploy@build', 6, '20261220-053941183-411e5e', 1);
INSERT INTO public.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:41.701+00', 'deploy@build', 1, '20261220-053941183-411e5e', 1);
INSERT INTO public.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:39:41.71+00', 'deploy@build', 8, '20261220-053941183-411e5e', 1);
INSERT INTO public.flotilla_history VALUES (6, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:39:41.714+00', 'deploy@build', 3, '20261220-053941183-411e5e', 1);
INSERT INTO public.flotilla_history VALUES (7, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:39:41.715+00', 'deploy@build', 1, '20261220-053941183-411e5e', 1);
INSERT INTO public.flotilla_seeds VALUES (1, 'once.sql', 'once.sql', '31f7d621e776e414f19985a8391421a67b6f48dc7a8aca457a1e6bbecd858842', 'applied', NULL, '2026-12-20 05:39:42.405+00', 'deploy@build', 5, '20261220-053942051-6cdf68', 1);
INSERT INTO public.flotilla_seeds VALUES (2, 'steps.sql', 'steps.sql', 'efac821515db4e79fd10471c824f10523391ae84b432abd5be3c07bde7c1e0bd', 'partial', '{"direction":"up","done":1,"digest":"ebf4c7757d95d35246191d1f414b5a91ca5fb7d591d0df09a53ef9788bacb934"}', '2026-12-20 05:39:42.413+00', 'deploy@build', 0, '20261220-053942051-6cdf68', 1);
INSERT INTO public.marks VALUES ('first');
INSERT INTO public.marks VALUES ('second');
INSERT INTO public.marks VALUES ('filled');
INSERT INTO public.marks VALUES ('seeded');
INSERT INTO public.marks VALUES ('seed 1');
INSERT INTO public.notes VALUES (1, 'é; none');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.flotilla_seeds
    ADD CONSTRAINT flotilla_seeds_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: running
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '001', 'marks', '920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38', 'applied', NULL, '2026-12-20 05:39:43.483+00', 'deploy@build', 5, '20261220-053943175-760a52', 1);
INSERT INTO public.flotilla_history VALUES (2, '002', 'notes', '64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c', 'applied', NULL, '2026-12-20 05:39:43.49+00', 'deploy@build', 1, '20261220-053943175-760a52', 1);
INSERT INTO public.flotilla_history VALUES (4, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:39:43.498+00', 'deploy@build', 6, '20261220-053943175-760a52', 1);
INSERT INTO public.flotilla_history VALUES (5, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'running', '{"direction":"up","done":0,"digest":"","started":{"line":1,"digest":"fd1e27961eca8ffd8acd7e7ed1a3bc32d503ffd90c252660bc5a3b30c6d08bca"}}', '2026-12-20 05:39:44.398+00', 'deploy@build', 1, '20261220-053943819-258492', 1);
INSERT INTO public.marks VALUES ('first');
INSERT INTO public.marks VALUES ('second');
INSERT INTO public.marks VALUES ('filled');
INSERT INTO public.notes VALUES (1, 'é; none');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
-- target: squashed
SELECT pg_catalog.set_config('search_path', '', false);
CREATE TABLE public.flotilla_history (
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
CREATE TABLE public.marks (
    name character varying(40) NOT NULL
);
CREATE VIEW public.names AS
 SELECT marks.name
   FROM public.marks;
CREATE TABLE public.notes (
    id integer NOT NULL,
    body character varying(80) DEFAULT 'é; none'::character varying NOT NULL
);
INSERT INTO public.flotilla_history VALUES (1, '002', 'checkpoint (postgres)', '8dc7a605f43e2fa008af6620fe2900256eafa1c34cfe23780b33920c2b66eff1', 'squashed', NULL, '2026-12-20 05:40:40.05+00', 'deploy@build', 10, '20261220-054039014-630103', 1);
INSERT INTO public.flotilla_history VALUES (3, '003', 'steps', '8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e', 'applied', NULL, '2026-12-20 05:40:40.075+00', 'deploy@build', 12, '20261220-054039014-630103', 1);
INSERT INTO public.flotilla_history VALUES (5, '004', 'fill', '21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0', 'applied', NULL, '2026-12-20 05:40:40.081+00', 'deploy@build', 4, '20261220-054039014-630103', 1);
INSERT INTO public.flotilla_history VALUES (6, '900', 'names', 'adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998', 'applied', NULL, '2026-12-20 05:40:40.082+00', 'deploy@build', 2, '20261220-054039014-630103', 1);
INSERT INTO public.marks VALUES ('first');
INSERT INTO public.marks VALUES ('second');
INSERT INTO public.marks VALUES ('filled');
INSERT INTO public.notes VALUES (1, 'é; none');
ALTER TABLE ONLY public.flotilla_history
    ADD CONSTRAINT flotilla_history_pkey PRIMARY KEY (id);
ALTER TABLE ONLY public.marks
    ADD CONSTRAINT marks_pkey PRIMARY KEY (name);
ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);
