// The strip charts. A row is [time_s, gap_s, 3 angles, 3 rates, 3 sigmas], null where unknown.

import { AXES, begin, box, colour, label, line } from "./canvas.js";
import { clock, ticks } from "./time.js";

const SPAN_S = 20, MAX_ROWS = 20000;
const LEFT = 128, AXIS = 14;
const CHARTS = [
  { name: "Angle, °", first: 2, jump: 180 },
  { name: "Rate, °/s", first: 5, jump: Infinity },
  { name: "± arcsec", first: 8, jump: Infinity, positive: true },
];

export class History {
  rows = [];

  add(rows) {
    for (const row of rows) {
      if (row[0] < this.rows.at(-1)?.[0]) this.rows = []; // a replay has started again
      this.rows.push(row);
    }
    const from_s = this.rows.at(-1)?.[0] - SPAN_S;
    const old = this.rows.findIndex((row) => row[0] >= from_s);
    this.rows.splice(0, Math.max(old, this.rows.length - MAX_ROWS));
  }

  // `quiet_s` is how long ago the last row came, so that the charts run on through a silence.
  // Times are labelled from `origin_s`.
  draw(quiet_s, origin_s) {
    const [pen, width, height] = begin("history");
    const end_s = (this.rows.at(-1)?.[0] ?? 0) + quiet_s;
    const xOf = (time_s) => Math.max(LEFT, width - (end_s - time_s) * (width - LEFT) / SPAN_S);
    const rows = this.rows.filter((row) => row[0] >= end_s - SPAN_S), each = (height - AXIS) / CHARTS.length;
    const marks = ticks(Math.max(end_s - SPAN_S - origin_s, 0), end_s - origin_s, SPAN_S * 90 / (width - LEFT));
    for (const time_s of marks) {
      const x = xOf(time_s + origin_s);
      if (x < width - 16) label(pen, clock(time_s), [x, height - 7]);
    }
    CHARTS.forEach((chart, index) => {
      const top = index * each + 2, tall = each - 8;
      box(pen, LEFT, top, width - LEFT, tall, colour.well);
      label(pen, chart.name, [0, top + tall / 2], colour.text, "left");
      for (const time_s of marks) box(pen, xOf(time_s + origin_s), top, 1, tall, colour.line);
      const shade = (from_s, to_s, fill) => {
        const left = Math.floor(xOf(from_s));
        box(pen, left, top, Math.max(Math.ceil(xOf(to_s)) - left, 2), tall, fill);
      };
      rows.forEach((row, i) => {
        if (row[1]) shade(row[0] - row[1], row[0], colour.line);
        if (row[2] === null) shade(row[1] || !i ? row[0] : rows[i - 1][0], row[0], "#7a1c1c");
      });
      if (quiet_s) shade(end_s - quiet_s, end_s, colour.line);
      plot(pen, chart, rows, xOf, top, tall);
    });
  }
}

function plot(pen, { first, jump, positive }, rows, xOf, top, tall) {
  let low = positive ? 0 : Infinity, high = -Infinity;
  for (const row of rows) {
    if (row[first] === null) continue;
    low = Math.min(low, row[first], row[first + 1], row[first + 2]);
    high = Math.max(high, row[first], row[first + 1], row[first + 2]);
  }
  if (high < low) return;
  const step = 10 ** Math.floor(Math.log10(Math.max(high - low, 1e-4) / 2));
  [low, high] = [Math.floor(low / step) * step, (Math.floor(high / step) + 1) * step];
  const yOf = (value) => top + tall * (high - value) / (high - low);
  label(pen, +high.toPrecision(6), [LEFT - 6, top + 6], colour.dim, "right");
  label(pen, +low.toPrecision(6), [LEFT - 6, top + tall - 6], colour.dim, "right");
  AXES.forEach((axis, offset) => {
    let points = [], last = null;
    for (const row of rows) {
      const value = row[first + offset];
      if (points.length && (value === null || row[1] || Math.abs(value - last) > jump)) {
        line(pen, points, colour[axis]);
        points = [];
      }
      if (value !== null) points.push([xOf(row[0]), yOf(value)]);
      last = value;
    }
    line(pen, points, colour[axis]);
  });
}
