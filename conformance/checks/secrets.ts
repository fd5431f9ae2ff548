import { findSecrets } from "../../protocol/secrets.ts";
import { demand } from "../assertions.ts";
import type { Check } from "../harness.ts";

const DECOY = "decoy7Hq2pw9Zx";
/** A shorter password may well be a word that an agent has other reasons to write. */
const TELLING_LENGTH = 12;

/** The same server or file, with a password that is nobody's. */
function withDecoy(url: string): string {
  const login = /^([^/]+\/\/)(?:[^/?#]*@|(?=[^/?#]*:\d))/;
  if (login.test(url)) return url.replace(login, `$1conformance:${DECOY}@`);
  return `${url}${url.includes("?") ? "&" : "?"}password=${DECOY}`;
}

/** It comes last, to see all that was written. */
export const SECRETS: Check = {
  name: "secrets",
  fact: "No password reaches an event or stderr.",
  async run({ agent, target: real, processes }) {
    const target = { url: withDecoy(real.url) };
    const broken = agent.expect("Review");
    agent.write(`{"type":"Review","targets":[${JSON.stringify(target)}\n`);
    agent.write(`${JSON.stringify({ type: "Review", id: broken.id, targets: target.url })}\n`);
    await agent.answer(broken);
    await agent.answer(agent.send({ type: "HealthCheck", targets: [target] }));
    await agent.answer(agent.send({ type: "Review", targets: [target] }));
    await agent.answer(agent.send({ type: "Apply", target, digest: "no history's digest", steps: [] }));
    const secrets = [DECOY, ...findSecrets(real.url).filter(({ length }) => length >= TELLING_LENGTH)];
    for (const stream of ["stdout", "stderr"] as const) {
      const lines = processes.flatMap((agent) => agent.output(stream).split("\n"));
      const leak = lines.find((line) => secrets.some((secret) => line.includes(secret)));
      demand(leak === undefined, `A password is on ${stream}: ${leak}`);
    }
  },
};
