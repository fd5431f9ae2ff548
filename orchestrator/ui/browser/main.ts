import type { View } from "../view.ts";
import { badge, type Child, element, lines, moment, number, region } from "./dom.ts";
import { FleetMap } from "./fleet-map.ts";
import { currentRoute, link } from "./route.ts";
import { driftSection, rolloutSection, runsSection, troubleSection } from "./sections.ts";
import { embedded, fetchView } from "./source.ts";
import { TargetDialog } from "./target-dialog.ts";

const POLL_MS = 500;

const map = new FleetMap();
const dialog = new TargetDialog();
const project = element("span", { class: "quiet" });
const refresh = element("button", { type: "button" }, "Read again");
const lost = element(
  "p",
  { role: "alert", class: "lost", hidden: "" },
  "The server does not answer. This is the last view that it gave.",
);
const main = element("main", {}, lost);
const updates: ((view: View) => void)[] = [];
let shown: View | undefined;

function add<Data>(id: string, pick: (view: View) => Data, draw: (data: Data) => Child[]): void {
  const update = region(main.appendChild(element("section", { id, hidden: "" })), draw);
  updates.push((view) => update(pick(view)));
}

function summarySection(view: Pick<View, "headline" | "mark" | "basis" | "time" | "counts" | "notes">): Child[] {
  const back = currentRoute().run !== undefined && link({ run: undefined }, "Back to the fleet as it is now");
  const counts = view.counts.map(({ status, mark, targets }) =>
    element("li", {}, element("b", {}, number(targets)), badge(mark, status)),
  );
  return [
    element("h1", {}, badge(view.mark, view.headline)),
    element("p", { class: "quiet names" }, `${view.basis} ${moment(view.time)}`, back),
    counts.length > 0 && element("ul", { class: "counts" }, ...counts),
    lines(view.notes),
  ];
}

function show(view: View): void {
  shown = view;
  document.title = `${view.headline} · Flotilla`;
  project.textContent = view.project;
  for (const update of updates) update(view);
  map.show(view.versions);
  dialog.show(view, currentRoute().target);
}

/** One request at a time, so that an old view never replaces a newer one. */
let polling = Promise.resolve();
function poll(query: Record<string, string> = {}): Promise<void> {
  polling = polling.then(async () => {
    const { run } = currentRoute();
    try {
      const view = await fetchView(run ? { ...query, run } : query);
      lost.hidden = true;
      if (view) show(view);
    } catch {
      lost.hidden = false;
    }
  });
  return polling;
}

async function follow(): Promise<void> {
  if (!document.hidden || !shown) await poll();
  setTimeout(follow, POLL_MS);
}

add(
  "summary",
  ({ headline, mark, basis, time, counts, notes }) => ({ headline, mark, basis, time, counts, notes }),
  summarySection,
);
add("rollout", ({ rollouts }) => rollouts, rolloutSection);
add("failures", ({ troubles }) => troubles, troubleSection);
main.append(map.node);
add("drift", ({ drift }) => drift, driftSection);
add("runs", ({ runs }) => runs, runsSection);
map.show([]);
document.body.append(
  element("header", {}, element("b", {}, "Flotilla"), project, !embedded && refresh),
  main,
  dialog.node,
);

refresh.addEventListener("click", () => poll({ fresh: "" }));
addEventListener("popstate", () => {
  if (shown) dialog.show(shown, currentRoute().target);
  if (!embedded) void poll();
});
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target === map.search || dialog.node.open) return;
  event.preventDefault();
  map.search.focus();
});
if (embedded) show(embedded);
else void follow();
