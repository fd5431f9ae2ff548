import { RELEASES, testHistories } from "../upgrade/histories.ts";

for (const release of RELEASES) testHistories(release, ["tenants", "mysql"]);
