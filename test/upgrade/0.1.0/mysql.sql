-- target: applied
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(2,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:40:04.225Z','deploy@build',15,'20261220-054003480-987e73',1),
(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:40:04.236Z','deploy@build',11,'20261220-054003480-987e73',1),
(6,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:40:04.249Z','deploy@build',10,'20261220-054003480-987e73',1),
(8,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:40:04.258Z','deploy@build',8,'20261220-054003480-987e73',1),
(10,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:40:04.274Z','deploy@build',15,'20261220-054003480-987e73',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_seeds` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_seeds` VALUES
(1,'once.sql','once.sql','31f7d621e776e414f19985a8391421a67b6f48dc7a8aca457a1e6bbecd858842','applied',NULL,'2026-12-20T05:40:05.035Z','deploy@build',7,'20261220-054004554-a57bbe',1),
(3,'steps.sql','steps.sql','efac821515db4e79fd10471c824f10523391ae84b432abd5be3c07bde7c1e0bd','applied',NULL,'2026-12-20T05:40:05.050Z','deploy@build',8,'20261220-054004554-a57bbe',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `marks` VALUES
('filled'),
('first'),
('second'),
('seed 1'),
('seed 2'),
('seeded');
SET @saved_cs_client     = @@character_set_client;
SET character_set_client = utf8mb4;
/*!50001 CREATE VIEW `names` AS SELECT
 NULL AS `name` */;
SET character_set_client = @saved_cs_client;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `notes` (
  `id` int(11) NOT NULL,
  `body` varchar(80) NOT NULL DEFAULT 'é; none',
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `notes` VALUES
(1,'é; none');
/*!50001 DROP VIEW IF EXISTS `names`*/;
/*!50001 SET @saved_cs_client          = @@character_set_client */;
/*!50001 SET @saved_cs_results         = @@character_set_results */;
/*!50001 SET @saved_col_connection     = @@collation_connection */;
/*!50001 SET character_set_client      = utf8mb4 */;
/*!50001 SET character_set_results     = utf8mb4 */;
/*!50001 SET collation_connection      = utf8mb4_general_ci */;
/*!50001 CREATE ALGORITHM=UNDEFINED */
/*!50013 DEFINER=`admin`@`%` SQL SECURITY DEFINER */
/*!50001 VIEW `names` AS select `marks`.`name` AS `name` from `marks` */;
/*!50001 SET character_set_client      = @saved_cs_client */;
/*!50001 SET character_set_results     = @saved_cs_results */;
/*!50001 SET collation_connection      = @saved_col_connection */;
-- target: skipped
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(2,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:40:05.797Z','deploy@build',8,'20261220-054005462-b2d944',1),
(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:40:06.720Z','deploy@build',17,'20261220-054006130-50d364',1),
(5,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','skipped',NULL,'2026-12-20T05:40:06.730Z','deploy@build',0,'20261220-054006130-50d364',1),
(7,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:40:06.734Z','deploy@build',3,'20261220-054006130-50d364',1),
(9,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:40:06.747Z','deploy@build',12,'20261220-054006130-50d364',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `marks` VALUES
('filled');
SET @saved_cs_client     = @@character_set_client;
SET character_set_client = utf8mb4;
/*!50001 CREATE VIEW `names` AS SELECT
 NULL AS `name` */;
SET character_set_client = @saved_cs_client;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `notes` (
  `id` int(11) NOT NULL,
  `body` varchar(80) NOT NULL DEFAULT 'é; none',
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `notes` VALUES
(1,'é; none');
/*!50001 DROP VIEW IF EXISTS `names`*/;
/*!50001 SET @saved_cs_client          = @@character_set_client */;
/*!50001 SET @saved_cs_results         = @@character_set_results */;
/*!50001 SET @saved_col_connection     = @@collation_connection */;
/*!50001 SET character_set_client      = utf8mb4 */;
/*!50001 SET character_set_results     = utf8mb4 */;
/*!50001 SET collation_connection      = utf8mb4_general_ci */;
/*!50001 CREATE ALGORITHM=UNDEFINED */
/*!50013 DEFINER=`admin`@`%` SQL SECURITY DEFINER */
/*!50001 VIEW `names` AS select `marks`.`name` AS `name` from `marks` */;
/*!50001 SET character_set_client      = @saved_cs_client */;
/*!50001 SET character_set_results     = @saved_cs_results */;
/*!50001 SET collation_connection      = @saved_col_connection */;
-- target: baseline
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','baseline',NULL,'2026-12-20T05:40:07.606Z','deploy@build',3,'20261220-054007154-7acac6',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
-- target: adopted
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','adopted',NULL,'2026-12-20T05:40:08.285Z','deploy@build',3,'20261220-054007943-ee2a4e',1),
(2,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','adopted',NULL,'2026-12-20T05:40:08.290Z','deploy@build',0,'20261220-054007943-ee2a4e',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `notes` (
  `id` int(11) NOT NULL,
  `body` varchar(80) NOT NULL DEFAULT 'é; none',
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `notes` VALUES
(1,'é; none');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `schema_migrations` (
  `version` varchar(128) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `schema_migrations` VALUES
('001'),
('002');
-- target: reverted
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(1,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','adopted',NULL,'2026-12-20T05:40:08.931Z','deploy@build',3,'20261220-054008612-73bd53',1),
(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','reverted',NULL,'2026-12-20T05:40:09.521Z','deploy@build',4,'20261220-054009191-e5e5a8',1),
(3,'dbmate','','','reverted',NULL,'2026-12-20T05:40:09.515Z','deploy@build',0,'20261220-054009191-e5e5a8',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `schema_migrations` (
  `version` varchar(128) NOT NULL,
  PRIMARY KEY (`version`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `schema_migrations` VALUES
('001'),
('002');
-- target: retired
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(2,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:40:10.536Z','deploy@build',12,'20261220-054009819-2572c3',1),
(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:40:10.546Z','deploy@build',10,'20261220-054009819-2572c3',1),
(6,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:40:10.558Z','deploy@build',10,'20261220-054009819-2572c3',1),
(8,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:40:10.568Z','deploy@build',9,'20261220-054009819-2572c3',1),
(9,'800','gone','17db4fd369edb9244b9f91d9aeed145c3d04ad8ba6e95d06247f07a63527d11a','retired',NULL,'2026-12-20T05:40:10.573Z','deploy@build',6,'20261220-054009819-2572c3',1),
(11,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:40:10.583Z','deploy@build',7,'20261220-054009819-2572c3',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `marks` VALUES
('filled'),
('first'),
('second');
SET @saved_cs_client     = @@character_set_client;
SET character_set_client = utf8mb4;
/*!50001 CREATE VIEW `names` AS SELECT
 NULL AS `name` */;
SET character_set_client = @saved_cs_client;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `notes` (
  `id` int(11) NOT NULL,
  `body` varchar(80) NOT NULL DEFAULT 'é; none',
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `notes` VALUES
(1,'é; none');
/*!50001 DROP VIEW IF EXISTS `names`*/;
/*!50001 SET @saved_cs_client          = @@character_set_client */;
/*!50001 SET @saved_cs_results         = @@character_set_results */;
/*!50001 SET @saved_col_connection     = @@collation_connection */;
/*!50001 SET character_set_client      = utf8mb4 */;
/*!50001 SET character_set_results     = utf8mb4 */;
/*!50001 SET collation_connection      = utf8mb4_general_ci */;
/*!50001 CREATE ALGORITHM=UNDEFINED */
/*!50013 DEFINER=`admin`@`%` SQL SECURITY DEFINER */
/*!50001 VIEW `names` AS select `marks`.`name` AS `name` from `marks` */;
/*!50001 SET character_set_client      = @saved_cs_client */;
/*!50001 SET character_set_results     = @saved_cs_results */;
/*!50001 SET collation_connection      = @saved_col_connection */;
-- target: partial_up
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(2,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:40:12.831Z','deploy@build',26,'20261220-054011848-817d79',1),
(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:40:12.848Z','deploy@build',14,'20261220-054011848-817d79',1),
(5,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','partial','{\"direction\":\"up\",\"done\":1,\"digest\":\"9c56cfd0fb13be7d0f88518b3062a3853809f979c0d0b881426684e6aaaa3d90\"}','2026-12-20T05:40:14.748Z','deploy@build',15,'20261220-054013638-21f6f5',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `marks` VALUES
('first');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `notes` (
  `id` int(11) NOT NULL,
  `body` varchar(80) NOT NULL DEFAULT 'é; none',
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `notes` VALUES
(1,'é; none');
-- target: partial_down
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(2,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:40:16.796Z','deploy@build',19,'20261220-054015689-a8d0ef',1),
(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:40:16.810Z','deploy@build',15,'20261220-054015689-a8d0ef',1),
(6,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','partial','{\"direction\":\"down\",\"done\":1,\"digest\":\"79fb5070c2103e28c941cee6ee297ecde7ffaf431a7f5aa46f1bcf3ab93e08ae\"}','2026-12-20T05:40:16.844Z','deploy@build',29,'20261220-054015689-a8d0ef',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
SET @saved_cs_client     = @@character_set_client;
SET character_set_client = utf8mb4;
/*!50001 CREATE VIEW `names` AS SELECT
 NULL AS `name` */;
SET character_set_client = @saved_cs_client;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `notes` (
  `id` int(11) NOT NULL,
  `body` varchar(80) NOT NULL DEFAULT 'é; none',
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `notes` VALUES
(1,'é; none');
/*!50001 DROP VIEW IF EXISTS `names`*/;
/*!50001 SET @saved_cs_client          = @@character_set_client */;
/*!50001 SET @saved_cs_results         = @@character_set_results */;
/*!50001 SET @saved_col_connection     = @@collation_connection */;
/*!50001 SET character_set_client      = utf8mb4 */;
/*!50001 SET character_set_results     = utf8mb4 */;
/*!50001 SET collation_connection      = utf8mb4_general_ci */;
/*!50001 CREATE ALGORITHM=UNDEFINED */
/*!50013 DEFINER=`admin`@`%` SQL SECURITY DEFINER */
/*!50001 VIEW `names` AS select `marks`.`name` AS `name` from `marks` */;
/*!50001 SET character_set_client      = @saved_cs_client */;
/*!50001 SET character_set_results     = @saved_cs_results */;
/*!50001 SET collation_connection      = @saved_col_connection */;
-- target: partial_seed
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(2,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:40:21.748Z','deploy@build',20,'20261220-054020499-d6edfe',1),
(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:40:21.771Z','deploy@build',25,'20261220-054020499-d6edfe',1),
(6,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:40:21.832Z','deploy@build',53,'20261220-054020499-d6edfe',1),
(8,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','applied',NULL,'2026-12-20T05:40:21.855Z','deploy@build',22,'20261220-054020499-d6edfe',1),
(10,'900','names','adc7ea32cf5e4e0b155442806ece1cb9b5bc5a71efd23121b2cf66810d6eb998','applied',NULL,'2026-12-20T05:40:21.900Z','deploy@build',44,'20261220-054020499-d6edfe',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_seeds` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_seeds` VALUES
(1,'once.sql','once.sql','31f7d621e776e414f19985a8391421a67b6f48dc7a8aca457a1e6bbecd858842','applied',NULL,'2026-12-20T05:40:23.737Z','deploy@build',33,'20261220-054022857-5965ae',1),
(2,'steps.sql','steps.sql','efac821515db4e79fd10471c824f10523391ae84b432abd5be3c07bde7c1e0bd','partial','{\"direction\":\"up\",\"done\":1,\"digest\":\"ebf4c7757d95d35246191d1f414b5a91ca5fb7d591d0df09a53ef9788bacb934\"}','2026-12-20T05:40:23.788Z','deploy@build',18,'20261220-054022857-5965ae',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `marks` VALUES
('filled'),
('first'),
('second'),
('seed 1'),
('seeded');
SET @saved_cs_client     = @@character_set_client;
SET character_set_client = utf8mb4;
/*!50001 CREATE VIEW `names` AS SELECT
 NULL AS `name` */;
SET character_set_client = @saved_cs_client;
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `notes` (
  `id` int(11) NOT NULL,
  `body` varchar(80) NOT NULL DEFAULT 'é; none',
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `notes` VALUES
(1,'é; none');
/*!50001 DROP VIEW IF EXISTS `names`*/;
/*!50001 SET @saved_cs_client          = @@character_set_client */;
/*!50001 SET @saved_cs_results         = @@character_set_results */;
/*!50001 SET @saved_col_connection     = @@collation_connection */;
/*!50001 SET character_set_client      = utf8mb4 */;
/*!50001 SET character_set_results     = utf8mb4 */;
/*!50001 SET collation_connection      = utf8mb4_general_ci */;
/*!50001 CREATE ALGORITHM=UNDEFINED */
/*!50013 DEFINER=`admin`@`%` SQL SECURITY DEFINER */
/*!50001 VIEW `names` AS select `marks`.`name` AS `name` from `marks` */;
/*!50001 SET character_set_client      = @saved_cs_client */;
/*!50001 SET character_set_results     = @saved_cs_results */;
/*!50001 SET collation_connection      = @saved_col_connection */;
-- target: running
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `flotilla_history` (
  `sequence` int(11) NOT NULL,
  `id` varchar(191) NOT NULL,
  `name` text NOT NULL,
  `checksum` text NOT NULL,
  `state` text NOT NULL,
  `checkpoint` text DEFAULT NULL,
  `applied_at` text NOT NULL,
  `applied_by` text NOT NULL,
  `duration_ms` bigint(20) NOT NULL,
  `run_id` text NOT NULL,
  `format` int(11) NOT NULL,
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_bin;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `flotilla_history` VALUES
(2,'001','marks','920c47b3c218b5a0e7efe73b208b3b8ae86b8d0f8e01a5a662b732fdc8c3de38','applied',NULL,'2026-12-20T05:40:25.505Z','deploy@build',37,'20261220-054024946-7c07a5',1),
(4,'002','notes','64c272eaed8f778f5d95ac1a127e3e236cc0b271b946d2b1bef38ee98ce7b58c','applied',NULL,'2026-12-20T05:40:25.534Z','deploy@build',33,'20261220-054024946-7c07a5',1),
(6,'003','steps','8401c18bf2c3b8202dce451dd0789059aa695887e76ccb8cbfb9452fa1b7561e','applied',NULL,'2026-12-20T05:40:25.602Z','deploy@build',56,'20261220-054024946-7c07a5',1),
(7,'004','fill','21dc806b637642b3270e0af1946c71885d35d367212bfb3abe14502a91d6f5b0','running','{\"direction\":\"up\",\"done\":0,\"digest\":\"\",\"started\":{\"line\":1,\"digest\":\"fd1e27961eca8ffd8acd7e7ed1a3bc32d503ffd90c252660bc5a3b30c6d08bca\"}}','2026-12-20T05:40:27.870Z','deploy@build',0,'20261220-054026765-101b02',1);
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `marks` (
  `name` varchar(40) NOT NULL,
  PRIMARY KEY (`name`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `marks` VALUES
('filled'),
('first'),
('second');
/*!40101 SET @saved_cs_client     = @@character_set_client */;
/*!40101 SET character_set_client = utf8mb4 */;
CREATE TABLE `notes` (
  `id` int(11) NOT NULL,
  `body` varchar(80) NOT NULL DEFAULT 'é; none',
  PRIMARY KEY (`id`)
) ENGINE=InnoDB DEFAULT CHARSET=utf8mb4 COLLATE=utf8mb4_general_ci;
/*!40101 SET character_set_client = @saved_cs_client */;
INSERT INTO `notes` VALUES
(1,'é; none');
