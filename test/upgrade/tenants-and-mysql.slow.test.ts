import { RELEASES, testHistories } from "./histories.ts";

for (const release of RELEASES) testHistories(release, ["tenants", "mysql"]);
