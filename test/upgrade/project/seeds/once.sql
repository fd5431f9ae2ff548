-- flotilla: repeat on-change
INSERT INTO marks VALUES ('seeded');
