import { AsyncLocalStorage } from "node:async_hooks";
import { aroundEach, onTestFinished as onLatestFinished, type TestContext } from "vitest";

const running = new AsyncLocalStorage<TestContext>();

/** For a file of concurrent tests, in which Vitest's own `onTestFinished` cannot tell who calls it. */
export const trackTests = () => aroundEach((run, context) => running.run(context, run));

export const onTestFinished = (cleanUp) => (running.getStore()?.onTestFinished ?? onLatestFinished)(cleanUp);
