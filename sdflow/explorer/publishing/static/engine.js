// Running a model's WebAssembly: filling its inputs, sizing its buffers and reading its results.

import { putPoints } from "./points.js";

const [PAGE, STACK, MOST_BYTES] = [65536, 1 << 22, 1 << 30];
const LINE = 8; // doubles

export function decoded(text) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return bytes;
}

export class Engine {
  #about;
  #values;
  #main;
  #sizing;
  #plain;

  /** `about` is what runnable.py makes. */
  constructor(about) {
    this.#about = about;
    this.#plain = about.plain && new Engine(about.plain);
    this.#values = new Float64Array(decoded(about.values).buffer);
    this.#main = new Kernel(about.main, about.convention);
    this.#sizing = about.sizing && new Kernel(about.sizing, about.convention);
  }

  /**
   * Results by name, each { values, size, saves } with `values` by run, save and element.
   * `settings` are [parameter, element, value]. `swept` is one more, with a list of values, each of
   * which is run `reps` times. With `lastOnly`, only the last saved time is kept. `tables` are
   * [key, points].
   */
  run(names, { settings = [], tables = [], swept, reps = 1, seed = 0, lastOnly = false } = {}) {
    if (this.#plain && !tables.length)
      return this.#plain.run(names, { settings, swept, reps, seed, lastOnly });
    const { parameters, curves, noise, steps, saves } = this.#about;
    const values = this.#values.slice();
    for (const [name, element, value] of settings) values[parameters[name] + element] = value;
    for (const [key, table] of tables)
      for (const block of curves[key]) putPoints(values, block, key, table);
    const runs = reps * (swept?.[2].length ?? 1);
    const byRun = new Map();
    if (swept)
      byRun.set(parameters[swept[0]], [swept[1], (run) => swept[2][Math.floor(run / reps)]]);
    if (noise !== null) byRun.set(noise, [0, (run) => mix(mix(1, seed), run % reps)]);
    const job = { values, byRun, runs };
    if (this.#sizing) this.#size(job);
    return this.#main.run(job, names, lastOnly ? saves.slice(-1) : saves, steps);
  }

  #size(job) {
    const { requirements, slots } = this.#about;
    const found = this.#sizing.run(
      job,
      [...Object.keys(requirements), ...slots.map(({ final }) => final)],
      [],
      0,
    );
    for (const [final, message] of Object.entries(requirements)) {
      if (found.get(final).values.some((holds) => holds !== 1)) throw new Error(message);
    }
    for (const { final, input, most, message } of slots) {
      const needed = found.get(final).values.reduce((a, b) => (b > a ? b : a), 1);
      if (needed > most) throw new Error(message);
      job.values[input] = Math.ceil(needed);
    }
  }
}

/** Memory holds the module's own data, the stack, the pool, and then one job at a time. */
class Kernel {
  constructor(plan, convention) {
    const [code, pool] = [decoded(plan.code), decoded(plan.pool)];
    const top = PAGE * Math.ceil(code.length / PAGE) + STACK;
    Object.assign(this, { plan, convention, pool: top, free: top + pool.length });
    this.memory = new WebAssembly.Memory({ initial: Math.ceil(this.free / PAGE) });
    new Uint8Array(this.memory.buffer).set(pool, top);
    const env = {
      __linear_memory: this.memory,
      __stack_pointer: new WebAssembly.Global({ value: "i32", mutable: true }, top),
      __indirect_function_table: new WebAssembly.Table({ initial: 0, element: "anyfunc" }),
      fmod: (a, b) => a % b,
      sin: Math.sin, // these three only for angles beyond 2⁴⁰
      cos: Math.cos,
      tan: Math.tan,
    };
    this.entry = new WebAssembly.Instance(new WebAssembly.Module(code), { env }).exports[
      convention.entry
    ];
    [this.series, this.finals] = [new Map(plan.series), new Map(plan.finals)];
  }

  run({ values, byRun, runs }, names, saves, until) {
    const { plan, convention } = this;
    let end = this.free / 8;
    const take = (count) => (end += linedUp(count)) - linedUp(count);
    const row = (place, length, count) => ({ place, length, at: take(place[1] * count) });
    const recorded = (places, length) =>
      names
        .filter((name) => places.has(name))
        .map((name) => ({ name, ...row(places.get(name), length, runs * length) }));
    const [series, finals] = [recorded(this.series, saves.length), recorded(this.finals, 1)];
    const inputs = plan.inputs.map(([start, place]) => {
      const columns = byRun.has(start) ? runs : 1;
      return { start, ...row(place, columns, columns) };
    });
    let size = plan.size;
    const extents = plan.buffers.flatMap(([width, lanes, input]) => {
      const [offset, length] = [size, width * Math.max(values[input], 1)];
      size = linedUp(offset + length * lanes);
      return [offset, length - 1];
    });
    const rows = [...inputs, ...series, ...finals];
    const [state, saved, table] = [size, saves.length + 1, rows.length * convention.columns].map(
      take,
    );
    const order = take(convention.fields.BUFFERS + extents.length);
    const doubles = this.#reaching(end);

    for (const { start, place, length, at } of inputs) {
      for (let i = 0; i < place[1]; i++)
        doubles.fill(values[start + i], at + i * length, at + (i + 1) * length);
      const [element, valueIn] = byRun.get(start) ?? [];
      for (let run = 0; valueIn && run < runs; run++)
        doubles[at + element * runs + run] = valueIn(run);
    }
    const rowAt = (number) => 8 * (table + number * convention.columns);
    const fields = {
      RUNS: runs,
      POOL: this.pool,
      STATE: 8 * state,
      STATE_SIZE: size,
      START: convention.afresh,
      UNTIL: until,
      SAVES: 8 * saved,
      INPUTS: rowAt(0),
      SERIES: rowAt(inputs.length),
      FINALS: rowAt(inputs.length + series.length),
      SERIES_COUNT: series.length,
      FINALS_COUNT: finals.length,
    };
    this.#write(saved, [...saves, -1]);
    rows.forEach(({ place, at, length }, i) =>
      this.#write(rowAt(i) / 8, [...place, 8 * at, length]),
    );
    this.#write(order, [
      ...Object.keys(convention.fields)
        .slice(0, -1)
        .map((name) => fields[name] ?? 0),
      ...extents,
    ]);
    this.entry(8 * order);
    const result = ({ name, place: [, size], length, at }) => [
      name,
      { values: doubles.slice(at, at + runs * length * size), size, saves: length },
    ];
    return new Map([...series, ...finals].map(result));
  }

  #reaching(doubles) {
    const missing = 8 * doubles - this.memory.buffer.byteLength;
    try {
      if (8 * doubles > MOST_BYTES) throw new RangeError();
      if (missing > 0) this.memory.grow(Math.ceil(missing / PAGE));
    } catch {
      const needed = `${Math.ceil((8 * doubles) / 1e6).toLocaleString("en")} MB`;
      throw new Error(
        `These settings need ${needed} of memory, which is too much for a page. Use fewer replications, or shorter delays.`,
      );
    }
    this.words = new Int32Array(this.memory.buffer);
    return new Float64Array(this.memory.buffer);
  }

  /** Whole numbers, as the 64-bit integers that a kernel reads. */
  #write(at, numbers) {
    for (let i = 0; i < numbers.length; i++) {
      this.words[2 * (at + i)] = numbers[i];
      this.words[2 * (at + i) + 1] = numbers[i] >> 31;
    }
  }
}

const linedUp = (count) => Math.ceil(count / LINE) * LINE;

/** The key of a stream of random numbers, as `mix` in program/primitives.py makes it. */
function mix(key, counter) {
  const double = new Float64Array([key]);
  const bits = new BigUint64Array(double.buffer);
  bits[0] += BigInt(counter) * 0x9e3779b97f4a7c15n;
  bits[0] = (bits[0] ^ (bits[0] >> 30n)) * 0xbf58476d1ce4e5b9n;
  bits[0] = (bits[0] ^ (bits[0] >> 27n)) * 0x94d049bb133111ebn;
  bits[0] = ((bits[0] ^ (bits[0] >> 31n)) >> 12n) | 0x3ff0000000000000n;
  return double[0];
}
