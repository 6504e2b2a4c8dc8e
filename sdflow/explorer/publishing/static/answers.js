// The server's routes, answered from what contents.py put in the page.

import { csvCell } from "../../static/csv.js";
import { Engine } from "./engine.js";
import { cellsOf, keyOf, shownIn } from "./shown.js";

const spelled = (entries) => JSON.stringify(entries.toSorted(([a], [b]) => (a < b ? -1 : 1)));

export function answers(contents) {
  const { model, first, runnables, scenario, mostCells } = contents;
  const variables = new Map(contents.variables.map((variable) => [variable.name, variable]));
  const views = new Map(contents.views.map((view) => [view.title, view]));
  const [places, observed] = [new Map(contents.places), new Map(contents.observed)];
  const curves = new Set(Object.keys(runnables[0].curves));
  const noisy = runnables[0].noise !== null;
  const isSeries = (value) => value?.x !== undefined;
  const shown = (text, { elements }) => shownIn(variables, text, elements);

  function viewOf({ view, hidden }) {
    const found = views.get(view ?? first);
    return (hidden && found.whole) || found;
  }

  /** The results, with their `times` and how many `runs` they hold. */
  function compute(names, { params = {}, reps = 1, seed = 0 }, more = {}) {
    const given = Object.entries(params);
    const fixed = given.filter(([key, value]) =>
      places.has(key) ? isSeries(value) : !curves.has(key),
    );
    const runnable = runnables.find((one) => spelled(Object.entries(one.fixed)) === spelled(fixed));
    if (!runnable)
      throw new Error(
        `This page cannot set ${fixed.map(([key]) => key).join(", ")} like that. Reset the changes, or return to a scenario.`,
      );
    if (
      !Number.isInteger(reps) ||
      reps < 1 ||
      reps > model.mostReps ||
      !Number.isInteger(seed) ||
      seed < 0
    ) {
      throw new Error(
        `The seed is a whole number, and the replications are from 1 to ${model.mostReps}.`,
      );
    }
    const settings = given
      .filter(([key, value]) => places.has(key) && !isSeries(value))
      .map(([key, value]) => [...places.get(key), number(key, value)]);
    runnable.engine ??= new Engine(runnable);
    const runs = noisy ? reps : 1;
    const tables = given.filter(([key]) => curves.has(key));
    const job = { settings, tables, reps: runs, seed, ...more };
    const found = runnable.engine.run([...new Set(names)], job);
    return { found, runs, times: runnable.times, clock: runnable.clock };
  }

  function number(key, value) {
    const { choices } = shown(key, {}).control;
    const found = choices ? choices.indexOf(value) : value;
    if (choices ? found < 0 : !Number.isFinite(found))
      throw new Error(`${key} cannot be ${JSON.stringify(value)}.`);
    return found;
  }

  function linesOf(question) {
    const drawable = (one) => one && (one.timed || one.kind === "parameter");
    const lines = (question.lines ?? []).map((names) => names.map((name) => shown(name, question)));
    return lines.map((line) => (line.every(drawable) ? line : []));
  }

  const timedOn = (question) =>
    viewOf(question).variables.filter((name) => variables.get(name).timed);

  const outputsOf = (question, lines) => [
    ...new Set([...timedOn(question), ...lines.flat().map(({ name }) => name), ...model.metrics]),
  ];

  function view(question) {
    const { whole, ...page } = viewOf(question);
    const offered = (variable) => ({
      ...variable,
      timed: variables.get(variable.name).timed,
      control:
        places.has(variable.key) || variable.control?.type === "table" ? variable.control : null,
    });
    return {
      ...page,
      featured: variables.get(page.featured)?.timed
        ? page.featured
        : (contents.variables.find(({ timed }) => timed)?.name ?? null),
      variables: page.variables.map((name) => shown(name, question)),
      panels: page.panels.map((panel) =>
        panel.variables ? { ...panel, variables: panel.variables.map(offered) } : panel,
      ),
    };
  }

  function values(question) {
    const lines = linesOf(question);
    const sparked = question.sparks ? timedOn(question) : [];
    const names = [
      ...new Set([...sparked, ...lines.flat().map(({ name }) => name), ...model.metrics]),
    ];
    const { found, runs, times, clock } = compute(names, question);
    const series = ({ key, name, unit, place }) => {
      return { key, name, unit, runs, values: element(found.get(name), place) };
    };
    return {
      times,
      clock,
      noisy,
      lines: lines.map((line) => line.map(series)),
      sparks: sparked.map((name) => series(shown(name, question))),
      metrics: model.metrics.map((name) => series(shown(name, question))),
      warnings: notFinite(found, times),
    };
  }

  function element({ values, size }, place) {
    if (size === 1) return values;
    const picked = new Float64Array(values.length / size);
    for (let i = 0; i < picked.length; i++) picked[i] = values[i * size + place];
    return picked;
  }

  /** A warning of the first result that is not finite, in any run. */
  function notFinite(found, times) {
    let first = null;
    for (const [name, { values, size, saves }] of found) {
      const { timed, kind } = variables.get(name);
      for (let i = 0; kind !== "parameter" && i < values.length; i++) {
        if (Number.isFinite(values[i])) continue;
        const save = timed ? Math.floor(i / size) % saves : Infinity;
        if (!first || save < first.save) first = { name, save, place: i % size, value: values[i] };
      }
    }
    if (!first) return [];
    const key = keyOf(first.name, cellsOf(variables.get(first.name))[first.place]);
    const what = Number.isNaN(first.value) ? "not a number (NaN)" : "infinite";
    return [`'${key}': is ${what}${first.save in times ? ` at time ${times[first.save]}` : ""}`];
  }

  function finals(question) {
    const outputs = question.outputs.map((name) => shown(name, question));
    const swept = [...places.get(shown(question.name, question).key), question.tried];
    const names = outputs.map(({ name }) => name);
    const { found } = compute(names, question, { swept, lastOnly: true });
    return { finals: outputs.map(({ name, place }) => element(found.get(name), place)) };
  }

  function results(question) {
    const names = outputsOf(question, linesOf(question));
    const headings = names.flatMap((name) =>
      cellsOf(variables.get(name)).map((cell) => keyOf(name, cell)),
    );
    if (!names.length)
      throw new Error("Nothing here changes over time, so there is nothing to save.");
    const { found, runs, times } = compute(names, question);
    if (runs * times.length * headings.length > mostCells)
      throw new Error("The results are too many to save. Use fewer replications.");
    const rows = [[...(noisy ? ["rep"] : []), "Time", ...headings].map(csvCell)];
    for (let run = 0; run < runs; run++) {
      times.forEach((time, i) => {
        const cells = names.flatMap((name) => {
          const { values, size, saves } = found.get(name);
          const at = (run * saves + (saves > 1 ? i : 0)) * size;
          return [...values.subarray(at, at + size)];
        });
        rows.push([...(noisy ? [run] : []), time, ...cells].map(csvCell).join(","));
      });
    }
    return `${rows.join("\n")}\n`;
  }

  return {
    status: () => ({ revision: model.revision, problem: "" }),
    model: () => ({
      ...model,
      settable: [...places.keys(), ...curves],
      built: runnables.map((one) => one.fixed),
    }),
    variable: (question) => shown(question.name, question),
    observed: (question) => ({
      lines: linesOf(question).map(
        (line) => (line.length === 1 && observed.get(line[0].key)) || [],
      ),
    }),
    scenario: ({ name, params }) =>
      `${JSON.stringify({ ...scenario, ...(name && { name }), params }, null, 2)}\n`,
    view,
    values,
    finals,
    results,
  };
}
