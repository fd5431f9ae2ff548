-- flotilla: repeat on-change
-- flotilla: transaction off
INSERT INTO marks VALUES ('seed 1');
INSERT INTO marks VALUES ('seed 2');
