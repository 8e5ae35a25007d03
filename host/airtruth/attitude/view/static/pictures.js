// The platform and the coverage.

import { AXES, TURN, begin, box, circle, colour, label, line } from "./canvas.js";

function rotate([w, a, b, c], [x, y, z]) {
  const t = [2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)];
  return [
    x + w * t[0] + b * t[2] - c * t[1],
    y + w * t[1] + c * t[0] - a * t[2],
    z + w * t[2] + a * t[1] - b * t[0],
  ];
}

const RIM = Array.from({ length: 49 }, (_, i) => [Math.cos(i * TURN / 48), Math.sin(i * TURN / 48), 0]);
const AZIMUTH = -0.45, ELEVATION = 0.62;

export function drawPlatform(setup, fix) {
  const [pen, width, height] = begin("platform");
  const scale = Math.min(width / 3.7, height / 2.1);
  const place = ([x, y, z]) => {
    const right = x * Math.cos(AZIMUTH) - y * Math.sin(AZIMUTH);
    const away = x * Math.sin(AZIMUTH) + y * Math.cos(AZIMUTH);
    const up = away * Math.sin(ELEVATION) + z * Math.cos(ELEVATION);
    return [width / 2 + scale * right, height * 0.54 - scale * up];
  };
  const along = (axis, length) => AXES.map((name) => (name === axis ? length : 0));
  line(pen, RIM.map((point) => place(point.map((part) => 1.3 * part))), colour.line);
  for (const axis of AXES) {
    const length = axis === "z" ? 1.05 : 1.3;
    line(pen, [place([0, 0, 0]), place(along(axis, length))], colour.line);
    label(pen, `fixed ${axis}`, place(along(axis, length + (axis === "z" ? 0.12 : 0.28))));
  }
  if (!fix) return;
  const turned = (point) => place(rotate(fix.quaternion, point));
  line(pen, RIM.map(turned), colour.dim, 1.5);
  pen.fillStyle = "#62b6ff1c";
  pen.fill();
  setup.leds_on_disc.forEach((point, led) => {
    circle(pen, turned(point), 2.2, fix.leds?.[led]?.[2] === 0 ? colour.bad : colour.good);
  });
  for (const axis of AXES) {
    const length = axis === "z" ? 0.8 : 1;
    line(pen, [turned([0, 0, 0]), turned(along(axis, length))], colour[axis], 2.5);
    label(pen, axis, turned(along(axis, length + 0.13)), colour[axis]);
  }
}

export function drawCoverage(coverage) {
  const [pen, width, height] = begin("coverage");
  const radius = Math.max(Math.min(width / 6 - 9, height / 2 - 18), 12), y = height / 2 - 8;
  const [yaw, tilt, frame] = [1, 3, 5].map((sixths) => [sixths * width / 6, y]);
  const caption = (text, [x]) => label(pen, text, [x, y + radius + 16], colour.text);
  const ring = (name, sectors, centre) => {
    const step = TURN / sectors.length;
    sectors.forEach((seen, index) => {
      pen.beginPath();
      pen.arc(...centre, radius - 4, -(index + 0.46) * step, -(index - 0.46) * step);
      pen.strokeStyle = seen ? colour.good : colour.line;
      pen.lineWidth = 8;
      pen.stroke();
    });
    caption(`${name} ${sectors.filter(Boolean).length}/${sectors.length}`, centre);
  };
  ring("Turned", coverage.yaw_sectors, yaw);
  ring("Tilted", coverage.tilt_sectors, tilt);
  const inner = radius - 12;
  for (const degrees of coverage.yaws_deg) {
    const angle = degrees * TURN / 360;
    const at = (share) => [yaw[0] + share * inner * Math.cos(angle), y - share * inner * Math.sin(angle)];
    line(pen, [at(0.75), at(1)], colour.z);
  }
  const reach = Math.max(15, ...coverage.leans_deg.map((lean) => Math.hypot(...lean)));
  for (const [east, north] of coverage.leans_deg) {
    box(pen, tilt[0] + inner * east / reach - 1, y - inner * north / reach - 1, 2, 2, colour.z);
  }
  const [columns, rows] = coverage.grid, cell = 2 * radius / columns;
  const left = frame[0] - radius, top = y - cell * rows / 2;
  box(pen, left, top, cell * columns, cell * rows, colour.line);
  for (const [column, row] of coverage.cells) {
    box(pen, left + cell * column, top + cell * row, cell, cell, colour.z);
  }
  caption(`Image ${Math.round(100 * coverage.cells.length / (columns * rows))} %`, frame);
}
