// What the pictures share: the style sheet's colours, and drawing in CSS pixels.

const style = getComputedStyle(document.documentElement);
export const colour = Object.fromEntries(
  ["well", "line", "text", "dim", "good", "caution", "bad", "x", "y", "z"].map(
    (name) => [name, style.getPropertyValue(`--${name}`).trim()],
  ),
);
export const AXES = ["x", "y", "z"];
export const TURN = 2 * Math.PI;

// Clears a canvas, and returns [context, width, height].
export function begin(id) {
  const canvas = document.getElementById(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  const size = [width, height].map((side) => Math.round(side * devicePixelRatio));
  if (canvas.width !== size[0] || canvas.height !== size[1]) [canvas.width, canvas.height] = size;
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, width, height);
  pen.font = "12px system-ui, sans-serif";
  pen.textBaseline = "middle";
  return [pen, width, height];
}

export function line(pen, points, stroke, width = 1) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.strokeStyle = stroke;
  pen.lineWidth = width;
  pen.stroke();
}

export function circle(pen, [x, y], radius, paint, filled = true) {
  pen.beginPath();
  pen.arc(x, y, Math.max(radius, 0), 0, TURN);
  pen.fillStyle = pen.strokeStyle = paint;
  pen.lineWidth = 1.5;
  if (filled) pen.fill();
  else pen.stroke();
}

export function box(pen, left, top, width, height, fill) {
  pen.fillStyle = fill;
  pen.fillRect(left, top, width, height);
}

export function label(pen, text, [x, y], fill = colour.dim, align = "center") {
  pen.fillStyle = fill;
  pen.textAlign = align;
  pen.fillText(text, x, y);
}
