// The link's deadlines and kills depend on time alone, so these tests own the clock and play the agent.
import { expect, onTestFinished, test, vi } from "vitest";
import { AgentLink } from "../../orchestrator/supervisor/agent-link.ts";

vi.mock("node:timers/promises", () => ({ setTimeout: (ms) => new Promise((resolve) => setTimeout(resolve, ms)) }));

function setUp() {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const sent = [];
  const agent = {
    drained: async () => {},
    kill: vi.fn(),
    send(request, progress) {
      const command = { ...request, id: sent.length + 1, progress };
      sent.push(command);
      return { id: command.id, result: new Promise((finish) => Object.assign(command, { finish })) };
    },
  };
  const link = new AgentLink(agent);
  const apply = async (options) => {
    void link.call({ type: "Apply" }, options);
    await vi.advanceTimersByTimeAsync(0);
    return sent.at(-1);
  };
  const cancels = () => sent.filter(({ type }) => type === "Cancel").map(({ command, force }) => [command, force]);
  return { agent, apply, cancels };
}

test("a deliberate kill waits for a neighbour's statement outside a transaction", async () => {
  const { agent, apply, cancels } = setUp();
  const [stuck, neighbour] = [await apply({ timeoutMs: 1000 }), await apply({})];
  neighbour.progress({ kind: "exposed", active: true });
  await vi.advanceTimersByTimeAsync(60_000);
  expect(cancels()).toEqual([
    [stuck.id, true],
    [neighbour.id, false],
  ]);
  expect(agent.kill).not.toHaveBeenCalled();

  neighbour.progress({ kind: "exposed", active: false });
  await vi.advanceTimersByTimeAsync(100);
  expect(agent.kill).toHaveBeenCalledOnce();
});

test("time in the agent's queue does not count against a target, while the queue moves", async () => {
  const { apply, cancels } = setUp();
  const queue = [];
  while (queue.length < 5) queue.push(await apply({ timeoutMs: 1000 }));
  const last = queue.pop();
  for (const command of queue) {
    command.progress({ kind: "started", migration: "1" });
    await vi.advanceTimersByTimeAsync(900);
    command.finish({});
  }
  expect(cancels()).toEqual([]);
  await vi.advanceTimersByTimeAsync(1100);
  expect(cancels()).toEqual([[last.id, true]]);
});
