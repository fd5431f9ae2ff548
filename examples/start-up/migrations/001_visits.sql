CREATE TABLE visits (at text NOT NULL DEFAULT CURRENT_TIMESTAMP);

-- flotilla: down
DROP TABLE visits;
