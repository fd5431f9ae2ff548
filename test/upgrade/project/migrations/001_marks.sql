CREATE TABLE marks (name varchar(40) PRIMARY KEY);

-- flotilla: down
DROP TABLE marks;
