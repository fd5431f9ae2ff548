import type { Mark, TargetView } from "../view.ts";
import { element } from "./dom.ts";
import { go } from "./route.ts";

/** Outlines in a unit square, as x and y in turn. style.css has the same shapes for badges. */
const SHAPES: Readonly<Record<Mark, readonly (readonly number[])[]>> = {
  good: [[0, 0, 1, 0, 1, 1, 0, 1]],
  pending: [
    [0, 0, 1, 0, 1, 1, 0, 1],
    [0.16, 0.16, 0.16, 0.84, 0.84, 0.84, 0.84, 0.16],
  ],
  busy: [[0, 0, 1, 0.5, 0, 1]],
  drifted: [[0.5, -0.1, 1.1, 0.5, 0.5, 1.1, -0.1, 0.5]],
  bad: [
    [0.15, -0.1, 1.1, 0.85, 0.85, 1.1, -0.1, 0.15],
    [1.1, 0.15, 0.15, 1.1, -0.1, 0.85, 0.85, -0.1],
  ],
};

/** One tile for each target, on a canvas, because ten thousand elements would not be smooth. */
export class Tiles {
  readonly canvas = element("canvas", { tabindex: "0", role: "application" });
  readonly #point: (target: TargetView | undefined) => void;
  #targets: readonly TargetView[] = [];
  #pitch = 1;
  #columns = 1;
  #cursor: number | undefined;

  /** `point` is told which target the pointer or the keyboard is on. */
  constructor(point: (target: TargetView | undefined) => void) {
    this.#point = point;
    const { canvas } = this;
    canvas.addEventListener("pointermove", (event) => this.#moveTo(this.#under(event)));
    canvas.addEventListener("pointerleave", () => canvas === document.activeElement || this.#moveTo(undefined));
    canvas.addEventListener("click", (event) => this.#open(this.#under(event)));
    canvas.addEventListener("focus", () => this.#moveTo(this.#cursor ?? 0));
    canvas.addEventListener("blur", () => this.#point(undefined));
    canvas.addEventListener("keydown", (event) => this.#press(event));
  }

  /** Shows the cursor. It is an element of its own, so that moving it draws nothing again. */
  readonly ring = element("span", { class: "ring", hidden: "" });

  draw(targets: readonly TargetView[], pitch: number): void {
    const { canvas } = this;
    const width = canvas.parentElement?.clientWidth ?? 0;
    this.#targets = targets;
    this.#pitch = pitch;
    this.#columns = Math.max(1, Math.floor(width / pitch));
    const height = Math.ceil(targets.length / this.#columns) * pitch;
    canvas.width = width * devicePixelRatio;
    canvas.height = height * devicePixelRatio;
    canvas.style.height = `${height}px`;
    const context = canvas.getContext("2d");
    if (!context || width === 0) return;

    const gap = Math.ceil(pitch / 10);
    const style = getComputedStyle(canvas);
    const stamps = new Map<Mark, HTMLCanvasElement>();
    for (const [index, { mark }] of targets.entries()) {
      const stamp = stamps.get(mark) ?? stampOf(mark, style.getPropertyValue(`--${mark}`), pitch, gap);
      stamps.set(mark, stamp);
      const [x, y] = this.#place(index);
      context.drawImage(stamp, Math.round(x * devicePixelRatio), Math.round(y * devicePixelRatio));
    }
    if (canvas === document.activeElement) this.#moveTo(Math.min(this.#cursor ?? 0, targets.length - 1));
  }

  #place(index: number): [number, number] {
    return [(index % this.#columns) * this.#pitch, Math.floor(index / this.#columns) * this.#pitch];
  }

  #under({ offsetX, offsetY }: MouseEvent): number | undefined {
    const column = Math.floor(offsetX / this.#pitch);
    const index = Math.floor(offsetY / this.#pitch) * this.#columns + column;
    return column < this.#columns && this.#targets[index] ? index : undefined;
  }

  #press(event: KeyboardEvent): void {
    const steps: Record<string, number> = {
      ArrowLeft: -1,
      ArrowRight: 1,
      ArrowUp: -this.#columns,
      ArrowDown: this.#columns,
      Home: -Infinity,
      End: Infinity,
    };
    const step = steps[event.key];
    if (step === undefined && event.key !== "Enter") return;
    event.preventDefault();
    if (step === undefined) this.#open(this.#cursor);
    else this.#moveTo(Math.max(0, Math.min(this.#targets.length - 1, (this.#cursor ?? 0) + step)));
  }

  #moveTo(index: number | undefined): void {
    this.#cursor = index;
    this.ring.hidden = index === undefined;
    const [x, y] = this.#place(index ?? 0);
    const size = `${this.#pitch}px`;
    Object.assign(this.ring.style, { left: `${x}px`, top: `${y}px`, width: size, height: size });
    this.#point(this.#targets[index ?? -1]);
  }

  #open(index: number | undefined): void {
    const target = this.#targets[index ?? -1];
    if (target) go({ target: target.name });
  }
}

function stampOf(mark: Mark, colour: string, pitch: number, gap: number): HTMLCanvasElement {
  const size = String(Math.ceil(pitch * devicePixelRatio));
  const stamp = element("canvas", { width: size, height: size });
  const context = stamp.getContext("2d");
  if (!context) return stamp;
  const [scale, shift] = [(pitch - 2 * gap) * devicePixelRatio, gap * devicePixelRatio];
  context.setTransform(scale, 0, 0, scale, shift, shift);
  context.fillStyle = colour;
  context.fill(new Path2D(SHAPES[mark].map((outline) => `M${outline.join(" ")}Z`).join("")));
  return stamp;
}
