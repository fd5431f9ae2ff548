--
-- PostgreSQL database dump
--

\restrict aTbrN8szFjbvNIl2JuurelpOFRNjIpa6QtLb9OPcrTaPA8h3rCoD2GUGObjxhKw

-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

--
-- Name: shop; Type: SCHEMA; Schema: -; Owner: -
--

CREATE SCHEMA shop;


--
-- Name: mood; Type: TYPE; Schema: shop; Owner: -
--

CREATE TYPE shop.mood AS ENUM (
    'calm'
);


--
-- Name: shout(); Type: FUNCTION; Schema: public; Owner: -
--

CREATE FUNCTION public.shout() RETURNS trigger
    LANGUAGE plpgsql
    AS $$ BEGIN NEW.body := upper(NEW.body); RETURN NEW; END $$;


SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: notes; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.notes (
    id integer NOT NULL,
    body text
);


--
-- Name: total(); Type: FUNCTION; Schema: shop; Owner: -
--

CREATE FUNCTION shop.total() RETURNS bigint
    LANGUAGE sql
    BEGIN ATOMIC
 SELECT count(*) AS count
    FROM public.notes;
END;


--
-- Name: notes_id_seq; Type: SEQUENCE; Schema: public; Owner: -
--

CREATE SEQUENCE public.notes_id_seq
    AS integer
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1;


--
-- Name: notes_id_seq; Type: SEQUENCE OWNED BY; Schema: public; Owner: -
--

ALTER SEQUENCE public.notes_id_seq OWNED BY public.notes.id;


--
-- Name: counts; Type: MATERIALIZED VIEW; Schema: shop; Owner: -
--

CREATE MATERIALIZED VIEW shop.counts AS
 SELECT shop.total() AS total
  WITH NO DATA;


--
-- Name: tags; Type: TABLE; Schema: shop; Owner: -
--

CREATE TABLE shop.tags (
    note integer,
    mood shop.mood
);


--
-- Name: notes id; Type: DEFAULT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.notes ALTER COLUMN id SET DEFAULT nextval('public.notes_id_seq'::regclass);


--
-- Data for Name: notes; Type: TABLE DATA; Schema: public; Owner: -
--

COPY public.notes (id, body) FROM stdin;
1	it's; here
2	
3	\N
4	a\tb\n\\.\n-- c /* $$ 😀
\.


--
-- Data for Name: tags; Type: TABLE DATA; Schema: shop; Owner: -
--

COPY shop.tags (note, mood) FROM stdin;
\.


--
-- Name: notes_id_seq; Type: SEQUENCE SET; Schema: public; Owner: -
--

SELECT pg_catalog.setval('public.notes_id_seq', 4, true);


--
-- Name: notes notes_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.notes
    ADD CONSTRAINT notes_pkey PRIMARY KEY (id);


--
-- Name: notes shout; Type: TRIGGER; Schema: public; Owner: -
--

CREATE TRIGGER shout BEFORE INSERT ON public.notes FOR EACH ROW EXECUTE FUNCTION public.shout();


--
-- Name: tags tags_note_fkey; Type: FK CONSTRAINT; Schema: shop; Owner: -
--

ALTER TABLE ONLY shop.tags
    ADD CONSTRAINT tags_note_fkey FOREIGN KEY (note) REFERENCES public.notes(id);


--
-- Name: counts; Type: MATERIALIZED VIEW DATA; Schema: shop; Owner: -
--

REFRESH MATERIALIZED VIEW shop.counts;


--
-- PostgreSQL database dump complete
--

\unrestrict aTbrN8szFjbvNIl2JuurelpOFRNjIpa6QtLb9OPcrTaPA8h3rCoD2GUGObjxhKw

