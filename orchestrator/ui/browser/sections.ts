import type { Finding, RunView, View, WaveView } from "../view.ts";
import { badge, type Child, element, lines, moment, number, table } from "./dom.ts";
import { link } from "./route.ts";

const NAMES_SHOWN = 12;
const FINDINGS_SHOWN = 50;

export function rolloutSection(rollouts: readonly RunView[]): Child[] {
  return rollouts.flatMap(({ command, user, startedAt, mark, state, outcome, waves }) => [
    element(
      "div",
      { class: "bar" },
      element("h2", {}, "Rollout ", badge(mark, state)),
      element("span", { class: "quiet" }, `${command} by ${user}, ${moment(startedAt)}`),
    ),
    element("p", {}, outcome),
    element("ol", { class: "waves" }, ...waves.map(waveItem)),
  ]);
}

function waveItem({ targets, done, failed, state }: WaveView, index: number): HTMLElement {
  const part = (mark: string, size: number): Child => {
    const node = element("span", { class: mark });
    node.style.width = `${(100 * size) / targets}%`;
    return size > 0 && node;
  };
  return element(
    "li",
    {},
    element("div", { class: "bar" }, element("b", {}, `Wave ${index + 1}`), element("span", { class: "quiet" }, state)),
    element("div", { class: "meter", "aria-hidden": "true" }, part("good", done), part("bad", failed)),
    targets === 0 ? "Nothing to do" : `${number(done)} of ${number(targets)}`,
    failed > 0 && `, ${number(failed)} failed`,
  );
}

export function troubleSection(troubles: readonly Finding[]): Child[] {
  return troubles.length > 0 ? [element("h2", {}, "Failures"), ...findingList(troubles, "bad")] : [];
}

export function driftSection(drift: View["drift"]): Child[] {
  if (!drift) return [];
  return [element("h2", {}, "Drift"), element("p", {}, drift.verdict), ...findingList(drift.findings, "drifted")];
}

function findingList(findings: readonly Finding[], mark: "bad" | "drifted"): Child[] {
  const more = (hidden: number): Child =>
    hidden > 0 && element("span", { class: "quiet" }, `and ${number(hidden)} more`);
  const articles = findings.slice(0, FINDINGS_SHOWN).map(({ heading, lines: text, names }) => {
    const links = names.slice(0, NAMES_SHOWN).map((name) => link({ target: name }, name));
    return element(
      "article",
      {},
      element("h3", {}, badge(mark, heading)),
      lines(text),
      element("p", { class: "names" }, ...links, more(names.length - NAMES_SHOWN)),
    );
  });
  return [...articles, more(findings.length - FINDINGS_SHOWN)];
}

export function runsSection(runs: readonly RunView[]): Child[] {
  const rows = runs.map(({ id, startedAt, command, user, mark, state, outcome }) => [
    link({ run: id }, moment(startedAt)),
    command,
    user,
    badge(mark, state),
    outcome,
  ]);
  return rows.length > 0
    ? [element("h2", {}, "Runs"), table(["Began", "Command", "By", "State", "Outcome"], rows)]
    : [];
}
