// Which settings a model can take. The others are kept, since an edit may be undone.

/** @typedef {import("./state.js").Params} Params */

/**
 * What the model lists of a variable, by its name or by that of one of its elements.
 * @param {string} key @param {any} model
 */
export const variableOf = (key, model) =>
  model.byName.get(key) ?? model.byName.get(key.replace(/\[[^[]*$/, ""));

/**
 * Whether two settings, or any two parts of the work, are equal.
 * @param {any} a
 * @param {any} b
 * @returns {boolean}
 */
export function same(a, b) {
  if (a === b || !a || !b || typeof a !== "object" || typeof b !== "object") return a === b;
  return Object.keys({ ...a, ...b }).every((key) => same(a[key], b[key]));
}

/**
 * Whether the model has a control that could make a setting.
 * @param {string} key
 * @param {any} value
 * @param {any} model
 */
export function fits(key, value, model) {
  if (model.clock.some((/** @type {any} */ setting) => setting.key === key)) return true;
  const takes = hasElement(key, model) && variableOf(key, model).takes;
  if (Array.isArray(takes)) return takes.includes(value);
  return takes === (value?.x ? "table" : typeof value);
}

/**
 * Those of `params` that apply. A scenario's file may hold a computed variable at a value. But a
 * parameter that has been given an equation, one of `inputs`, is not held at its slider's old value.
 * @param {Params} params @param {any} model @param {string[]} inputs @returns {Params}
 */
export function applying(params, model, inputs) {
  /** @type {{params?: Params}[]} */
  const given = [...model.scenarios, model.opening ?? {}];
  const applies = (/** @type {[string, any]} */ [key, value]) =>
    fits(key, value, model) ||
    given.some((one) => same(one.params?.[key], value)) ||
    (variableOf(key, model) && !inputs.includes(key));
  const entries = Object.entries(params).filter(applies);
  const fixedIn = (/** @type {[string, any][]} */ some) =>
    Object.fromEntries(some.filter(([key]) => isFixed(key, model)));
  const isBuilt = model.built?.some((/** @type {Params} */ built) =>
    same(fixedIn(Object.entries(built)), fixedIn(entries)),
  );
  return Object.fromEntries(entries.filter(([key]) => isBuilt || !isFixed(key, model)));
}

/**
 * Whether a published page has a setting only as part of a scenario that it was built with.
 * @param {string} key @param {any} model
 */
export const isFixed = (key, model) => Boolean(model.settable) && !model.settable.has(key);

/** @param {string} key @param {any} model */
function hasElement(key, model) {
  const variable = variableOf(key, model);
  if (!variable || variable.name === key) return variable?.axes.length === 0;
  /** An element's own name may hold a comma. @type {(rest: string, axes: string[]) => boolean} */
  const names = (rest, [axis, ...others]) =>
    axis === undefined
      ? rest === ""
      : model.dimensions
          .get(axis)
          .some(
            (/** @type {string} */ e) =>
              rest.startsWith(`${e},`) && names(rest.slice(e.length + 1), others),
          );
  return names(`${key.slice(variable.name.length + 1, -1)},`, variable.axes);
}
