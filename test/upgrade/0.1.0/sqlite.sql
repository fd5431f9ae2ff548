-- target: applied
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:38:56.854Z','deploy@build',2,'20261220-053855845-9bb443',1);
INSERT INTO flotilla_history VALUES(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:38:56.862Z','deploy@build',1,'20261220-053855845-9bb443',1);
INSERT INTO flotilla_history VALUES(4,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:38:56.919Z','deploy@build',43,'20261220-053855845-9bb443',1);
INSERT INTO flotilla_history VALUES(6,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:38:57.492Z','deploy@build',559,'20261220-053855845-9bb443',1);
INSERT INTO flotilla_history VALUES(7,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:38:57.517Z','deploy@build',1,'20261220-053855845-9bb443',1);
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
INSERT INTO marks VALUES('first');
INSERT INTO marks VALUES('second');
INSERT INTO marks VALUES('filled');
INSERT INTO marks VALUES('seeded');
INSERT INTO marks VALUES('seed 1');
INSERT INTO marks VALUES('seed 2');
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
CREATE TABLE IF NOT EXISTS "flotilla_seeds" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_seeds VALUES(1,'once.sql','once.sql','31f7d621e776e414f19985a8391421a67b6f48dc7a8aca457a1e6bbecd858842','applied',NULL,'2026-12-20T05:38:58.486Z','deploy@build',2,'20261220-053858053-69bf93',1);
INSERT INTO flotilla_seeds VALUES(3,'steps.sql','steps.sql','efac821515db4e79fd10471c824f10523391ae84b432abd5be3c07bde7c1e0bd','applied',NULL,'2026-12-20T05:38:58.520Z','deploy@build',32,'20261220-053858053-69bf93',1);
CREATE VIEW names AS SELECT name FROM marks;
COMMIT;
-- target: skipped
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:38:59.491Z','deploy@build',2,'20261220-053859058-283409',1);
INSERT INTO flotilla_history VALUES(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:39:00.923Z','deploy@build',28,'20261220-053859968-f652af',1);
INSERT INTO flotilla_history VALUES(3,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','skipped',NULL,'2026-12-20T05:39:00.954Z','deploy@build',0,'20261220-053859968-f652af',1);
INSERT INTO flotilla_history VALUES(5,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:39:01.948Z','deploy@build',988,'20261220-053859968-f652af',1);
INSERT INTO flotilla_history VALUES(6,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:39:02.035Z','deploy@build',1,'20261220-053859968-f652af',1);
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
INSERT INTO marks VALUES('filled');
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
CREATE VIEW names AS SELECT name FROM marks;
COMMIT;
-- target: baseline
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','baseline',NULL,'2026-12-20T05:39:04.464Z','deploy@build',1,'20261220-053904001-6edd37',1);
COMMIT;
-- target: adopted
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
CREATE TABLE schema_migrations (version varchar(128) PRIMARY KEY);
INSERT INTO schema_migrations VALUES('001');
INSERT INTO schema_migrations VALUES('002');
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','adopted',NULL,'2026-12-20T05:39:05.307Z','deploy@build',1,'20261220-053904835-2465c9',1);
INSERT INTO flotilla_history VALUES(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','adopted',NULL,'2026-12-20T05:39:05.310Z','deploy@build',0,'20261220-053904835-2465c9',1);
COMMIT;
-- target: reverted
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
CREATE TABLE schema_migrations (version varchar(128) PRIMARY KEY);
INSERT INTO schema_migrations VALUES('001');
INSERT INTO schema_migrations VALUES('002');
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','adopted',NULL,'2026-12-20T05:39:06.617Z','deploy@build',1,'20261220-053905956-0d430c',1);
INSERT INTO flotilla_history VALUES(3,'dbmate','','','reverted',NULL,'2026-12-20T05:39:09.843Z','deploy@build',0,'20261220-053907811-805b88',1);
INSERT INTO flotilla_history VALUES(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','reverted',NULL,'2026-12-20T05:39:09.863Z','deploy@build',23,'20261220-053907811-805b88',1);
COMMIT;
-- target: retired
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:39:11.962Z','deploy@build',4,'20261220-053910789-517a31',1);
INSERT INTO flotilla_history VALUES(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:39:11.972Z','deploy@build',1,'20261220-053910789-517a31',1);
INSERT INTO flotilla_history VALUES(4,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:39:12.024Z','deploy@build',51,'20261220-053910789-517a31',1);
INSERT INTO flotilla_history VALUES(6,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:39:12.932Z','deploy@build',891,'20261220-053910789-517a31',1);
INSERT INTO flotilla_history VALUES(7,'800','gone','17db4fd369edb9244b9f91d9aeed145c3d04ad8ba6e95d06247f07a63527d11a','retired',NULL,'2026-12-20T05:39:12.960Z','deploy@build',0,'20261220-053910789-517a31',1);
INSERT INTO flotilla_history VALUES(8,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:39:12.966Z','deploy@build',0,'20261220-053910789-517a31',1);
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
INSERT INTO marks VALUES('first');
INSERT INTO marks VALUES('second');
INSERT INTO marks VALUES('filled');
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
CREATE VIEW names AS SELECT name FROM marks;
COMMIT;
-- target: partial_up
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:39:15.431Z','deploy@build',2,'20261220-053914989-3501ec',1);
INSERT INTO flotilla_history VALUES(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:39:15.433Z','deploy@build',1,'20261220-053914989-3501ec',1);
INSERT INTO flotilla_history VALUES(3,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','partial','{"direction":"up","done":1,"digest":"9c56cfd0fb13be7d0f88518b3062a3853809f979c0d0b881426684e6aaaa3d90"}','2026-12-20T05:39:16.783Z','deploy@build',1,'20261220-053915926-e248da',1);
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
INSERT INTO marks VALUES('first');
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
COMMIT;
-- target: partial_down
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:39:18.322Z','deploy@build',4,'20261220-053917435-fd17e4',1);
INSERT INTO flotilla_history VALUES(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:39:18.326Z','deploy@build',1,'20261220-053917435-fd17e4',1);
INSERT INTO flotilla_history VALUES(4,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','partial','{"direction":"down","done":1,"digest":"79fb5070c2103e28c941cee6ee297ecde7ffaf431a7f5aa46f1bcf3ab93e08ae"}','2026-12-20T05:39:18.375Z','deploy@build',49,'20261220-053917435-fd17e4',1);
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
CREATE VIEW names AS SELECT name FROM marks;
COMMIT;
-- target: partial_seed
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:39:20.953Z','deploy@build',6,'20261220-053920378-3e7a75',1);
INSERT INTO flotilla_history VALUES(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:39:20.960Z','deploy@build',1,'20261220-053920378-3e7a75',1);
INSERT INTO flotilla_history VALUES(4,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:39:20.992Z','deploy@build',32,'20261220-053920378-3e7a75',1);
INSERT INTO flotilla_history VALUES(6,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:39:21.383Z','deploy@build',362,'20261220-053920378-3e7a75',1);
INSERT INTO flotilla_history VALUES(7,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:39:21.404Z','deploy@build',1,'20261220-053920378-3e7a75',1);
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
INSERT INTO marks VALUES('first');
INSERT INTO marks VALUES('second');
INSERT INTO marks VALUES('filled');
INSERT INTO marks VALUES('seeded');
INSERT INTO marks VALUES('seed 1');
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
CREATE TABLE IF NOT EXISTS "flotilla_seeds" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_seeds VALUES(1,'once.sql','once.sql','31f7d621e776e414f19985a8391421a67b6f48dc7a8aca457a1e6bbecd858842','applied',NULL,'2026-12-20T05:39:22.146Z','deploy@build',8,'20261220-053921784-877c8e',1);
INSERT INTO flotilla_seeds VALUES(2,'steps.sql','steps.sql','efac821515db4e79fd10471c824f10523391ae84b432abd5be3c07bde7c1e0bd','partial','{"direction":"up","done":1,"digest":"ebf4c7757d95d35246191d1f414b5a91ca5fb7d591d0df09a53ef9788bacb934"}','2026-12-20T05:39:22.168Z','deploy@build',0,'20261220-053921784-877c8e',1);
CREATE VIEW names AS SELECT name FROM marks;
COMMIT;
-- target: running
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:39:22.901Z','deploy@build',2,'20261220-053922555-5fa64e',1);
INSERT INTO flotilla_history VALUES(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:39:22.904Z','deploy@build',3,'20261220-053922555-5fa64e',1);
INSERT INTO flotilla_history VALUES(4,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:39:22.940Z','deploy@build',33,'20261220-053922555-5fa64e',1);
INSERT INTO flotilla_history VALUES(5,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','running','{"direction":"up","done":0,"digest":"","started":{"line":1,"digest":"fd1e27961eca8ffd8acd7e7ed1a3bc32d503ffd90c252660bc5a3b30c6d08bca"}}','2026-12-20T05:39:24.258Z','deploy@build',0,'20261220-053923374-f8bbec',1);
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
INSERT INTO marks VALUES('first');
INSERT INTO marks VALUES('second');
INSERT INTO marks VALUES('filled');
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
COMMIT;
-- target: squashed
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE IF NOT EXISTS "flotilla_history" (
  sequence INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  checksum TEXT NOT NULL,
  state TEXT NOT NULL,
  checkpoint TEXT,
  applied_at TEXT NOT NULL,
  applied_by TEXT NOT NULL,
  duration_ms INTEGER NOT NULL,
  run_id TEXT NOT NULL,
  format INTEGER NOT NULL
);
INSERT INTO flotilla_history VALUES(1,'002','checkpoint (sqlite)','3d607e8e9eefbb2802727bd2a6e1d3e71706559aa45c30cfb81ba29f0a843668','squashed',NULL,'2026-12-20T05:40:37.065Z','deploy@build',8,'20261220-054035927-008573',1);
INSERT INTO flotilla_history VALUES(3,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:40:37.135Z','deploy@build',49,'20261220-054035927-008573',1);
INSERT INTO flotilla_history VALUES(5,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:40:37.664Z','deploy@build',519,'20261220-054035927-008573',1);
INSERT INTO flotilla_history VALUES(6,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:40:37.692Z','deploy@build',1,'20261220-054035927-008573',1);
CREATE TABLE marks (name varchar(40) PRIMARY KEY);
INSERT INTO marks VALUES('first');
INSERT INTO marks VALUES('second');
INSERT INTO marks VALUES('filled');
CREATE TABLE notes (id integer PRIMARY KEY, body varchar(80) NOT NULL DEFAULT 'é; none');
INSERT INTO notes VALUES(1,'é; none');
CREATE VIEW names AS SELECT name FROM marks;
COMMIT;
