import { formatDuration } from "../config/duration.ts";
import { count, number } from "../run/phrases.ts";
import type { RunEvent } from "../run/run.ts";
import { isTrouble } from "../run/target-report.ts";
import { type Paint, printable } from "./terminal.ts";

const FRAME_MS = 100;
const PLAIN_LINE_MS = 10_000;
/** A review that ends sooner than this is not worth a line. */
const QUIET_MS = 300;
const SLOW_MS = 1000;
const MESSAGES_SHOWN = 20;
const BAR_WIDTH = 20;

interface Phase {
  readonly title: string;
  readonly total: number;
  readonly started: number;
  done: number;
  failed: number;
}

function phaseOf(title: string, total: number): Phase {
  return { title, total, started: performance.now(), done: 0, failed: 0 };
}

/** Shows a run on stderr: a live bar at a terminal, and plain lines anywhere else. */
export class ProgressDisplay {
  readonly #stream: NodeJS.WriteStream;
  readonly #paint: Paint;
  readonly #live: boolean;
  readonly #timer: NodeJS.Timeout;
  readonly #running = new Map<string, number>();
  /** What each running target last reported, such as how far a backfill has come. */
  readonly #lastWords = new Map<string, string>();
  #phase: Phase | undefined;
  #drawn = 0;
  #messages = 0;

  constructor(stream: NodeJS.WriteStream, paint: Paint, { CI, TERM }: NodeJS.ProcessEnv) {
    this.#stream = stream;
    this.#paint = paint;
    this.#live = stream.isTTY && !CI && TERM !== "dumb";
    this.#timer = setInterval(() => this.#tick(), this.#live ? FRAME_MS : PLAIN_LINE_MS).unref();
  }

  show(event: RunEvent): void {
    switch (event.type) {
      case "reviewed":
        this.#phase ??= phaseOf("review", event.total);
        this.#phase.done = event.done;
        if (event.done === event.total) this.#endPhase();
        break;
      case "wave_started":
        this.#phase = phaseOf(`wave ${event.wave}/${event.waves}`, event.targets);
        break;
      case "target_started":
        this.#running.set(event.target, performance.now());
        break;
      case "target_finished":
        this.#running.delete(event.target);
        this.#lastWords.delete(event.target);
        if (this.#phase) this.#phase.done += 1;
        if (this.#phase && isTrouble(event.report)) this.#phase.failed += 1;
        break;
      case "wave_finished": {
        const { title = "", total = 0 } = this.#phase ?? {};
        const failed = event.failed > 0 ? `, ${number(event.failed)} failed` : "";
        this.#endPhase();
        if (title !== "wave 1/1" || total > 1)
          this.say(
            `${title}: ${number(event.done)} of ${count(total, "target")} done${failed} (${formatDuration(event.durationMs)})`,
          );
        break;
      }
      case "notice":
        if (this.#running.has(event.target)) this.#lastWords.set(event.target, event.message);
        break;
      case "gate":
        this.say(`after wave ${event.wave}: ${event.message}`);
        break;
      case "waiting":
      case "retrying":
        this.#messages += 1;
        if (this.#messages <= MESSAGES_SHOWN) this.say(`${event.target}: ${event.message}`);
        if (this.#messages === MESSAGES_SHOWN) this.say("Further waits and retries are only in the run log.");
        break;
      case "agent_restarted":
        this.say(
          `Starting the ${event.agent} agent again: ${event.reason.split("\n")[0]?.replace(/, after writing:$/, "")}`,
        );
    }
  }

  /** Writes a line that stays, above the bar. */
  say(line: string): void {
    this.#draw([]);
    this.#stream.write(`${printable(line)}\n`);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#endPhase();
  }

  #endPhase(): void {
    this.#phase = undefined;
    this.#draw([]);
  }

  #tick(): void {
    const now = performance.now();
    if (!this.#phase || now - this.#phase.started < QUIET_MS) return;
    const { title, total, started, done, failed } = this.#phase;
    const rate = done / ((now - started) / 1000);
    const pace =
      done > 0
        ? [`${rate.toFixed(rate < 10 ? 1 : 0)}/s`, `${formatDuration(Math.ceil((total - done) / rate) * 1000)} left`]
        : [];
    const figures = [
      `${number(done)}/${number(total)}`,
      ...pace,
      ...(failed > 0 ? [`${number(failed)} failed`] : []),
    ].join("  ");
    const slow = [...this.#running].filter(([, since]) => now - since > SLOW_MS).slice(0, 3);
    const slowest =
      slow.length > 0
        ? `slowest: ${slow.map(([name, since]) => `${name} ${formatDuration(now - since)}${this.#lastWords.has(name) ? ` (${this.#lastWords.get(name)})` : ""}`).join(", ")}`
        : "";
    if (!this.#live) {
      this.say(`${title}: ${figures}  ${slowest}`.trimEnd());
      return;
    }
    const filled = Math.floor((BAR_WIDTH * done) / total);
    this.#draw([
      `${title}  ${"█".repeat(filled)}${"░".repeat(BAR_WIDTH - filled)}  ${figures}`,
      ...(slowest ? [`  ${slowest}`] : []),
    ]);
  }

  /** Replaces the live lines. Each is cut to the terminal's width, since a line that wraps cannot be taken back. */
  #draw(lines: readonly string[]): void {
    if (this.#drawn === 0 && lines.length === 0) return;
    const width = (this.#stream.columns || 80) - 1;
    const erase = this.#drawn > 0 ? `\x1b[${this.#drawn}A\x1b[J` : "";
    const text = lines.map(
      (line, index) => `${this.#paint(index === 0 ? "cyan" : "dim", printable(line).slice(0, width))}\n`,
    );
    this.#stream.write(`${erase}\x1b[?7l${text.join("")}\x1b[?7h`);
    this.#drawn = lines.length;
  }
}
