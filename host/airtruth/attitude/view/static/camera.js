// The camera's image with the LEDs marked, or the marks alone; and the zoom.

import { begin, box, circle, colour, label, line } from "./canvas.js";
import { element, put } from "./text.js";

const FRAME_MS = 100, RETRY_MS = 500, OLDEST_MS = 5000;
const ZOOM_STEP = 4, NARROWEST_PX = 40;
// A spot this near, in the camera's pixels, is that LED. A fixed one may have drifted.
const SAME_PX = 4, FIXED_PX = 20;
const LIFT = 0.45; // about a screen's gamma
const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const nearest = (points, to) => points.reduce((a, b) => (!a || distance(b, to) < distance(a, to) ? b : a), null);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

export class CameraView {
  count = 0;
  arrivals = [];
  picture = null;
  size_px = [1, 1];
  painting = null;
  wasCostly = false;
  zoom = 1;
  centre_px = [0, 0];
  isFollowing = false; // the spot at the centre, since the platform drifts while one focuses
  wish = null; // what the next picture is to show, or null for none
  bitmap = document.createElement("canvas");

  constructor(redraw) {
    this.redraw = redraw;
    const canvas = element("camera");
    const under = (event) => this.unplace([event.offsetX, event.offsetY]);
    canvas.addEventListener("click", (event) => this.zoomTo(this.zoom * ZOOM_STEP, under(event), 20 / this.scale));
    element("zoom-in").addEventListener("click", () => this.zoomTo(this.zoom * ZOOM_STEP, this.middle(), Infinity));
    element("zoom-out").addEventListener("click", () => this.zoomTo(1, [0, 0], 0));
    this.fetchAll();
  }

  middle() {
    const [left, top, width, height] = this.region();
    return [left + width / 2, top + height / 2];
  }

  // It goes to a spot, if there is one within `reach_px`.
  zoomTo(zoom, at_px, reach_px) {
    if (!element("camera").classList.contains("zoomable")) return;
    const spot = nearest(this.picture?.spots ?? [], at_px);
    this.isFollowing = Boolean(spot) && distance(spot, at_px) < reach_px;
    this.centre_px = this.isFollowing ? spot : at_px;
    this.zoom = clamp(zoom, 1, Math.max(this.size_px[0] / NARROWEST_PX, 1));
    this.redraw();
  }

  region() {
    const size = this.size_px.map((side) => Math.max(Math.round(side / this.zoom), 1));
    const corner = size.map((side, i) => clamp(Math.round(this.centre_px[i] - side / 2), 0, this.size_px[i] - side));
    return [...corner, ...size];
  }

  async fetchAll() {
    for (let shown = ""; ; ) {
      const wish = this.wish, askedAt = performance.now();
      if (wish && wish.id !== shown && !document.hidden) {
        const query = [wish.side, ...(this.zoom > 1 ? this.region() : [0, 0, 0, 0])];
        try {
          this.take(await fetchPicture(query));
          shown = wish.id ?? "";
        } catch {
          this.picture = null;
          await pause(RETRY_MS);
        }
      }
      await pause(askedAt + FRAME_MS - performance.now());
    }
  }

  take(picture) {
    this.picture = { ...picture, at: performance.now(), lift: null };
    this.count += 1;
    this.arrivals = [...this.arrivals.slice(-9), this.picture.at];
    const spot = this.isFollowing && nearest(picture.spots, this.centre_px);
    if (spot) this.centre_px = spot;
    this.redraw();
  }

  draw(setup, state, controls) {
    const { clientWidth: width, clientHeight: height } = element("camera");
    if (setup.is_table) {
      return label(begin("camera")[0], "An attitude table does not say where the LEDs were.", [width / 2, height / 2]);
    }
    // A device that replays spots has no frame size.
    const reach = (axis) => Math.max(this.size_px[axis], ...(state.image?.spots ?? []).map((spot) => 1.1 * spot[axis]));
    this.size_px = setup.size_px ?? [0, 1].map((axis) => Math.ceil(reach(axis)));
    const picture = this.choosePicture(setup, state, controls, Math.max(width, height));
    // Attitudes come more often than pictures, and painting one takes long without a GPU.
    const painting = picture && [this.count, width, height, element("brighten").checked].join();
    if (painting && painting === this.painting) return;
    this.painting = painting;

    const [pen] = begin("camera");
    const [left, top, columns, rows] = picture
      ? [picture.left_px, picture.top_px, picture.columns * picture.step, picture.rows * picture.step]
      : [0, 0, ...this.size_px];
    const scale = (this.scale = Math.min(width / columns, height / rows));
    const frame = [(width - scale * columns) / 2, (height - scale * rows) / 2, scale * columns, scale * rows];
    const place = ([x, y]) => [frame[0] + scale * (x + 0.5 - left), frame[1] + scale * (y + 0.5 - top)];
    this.unplace = ([x, y]) => [left + (x - frame[0]) / scale, top + (y - frame[1]) / scale];
    pen.save();
    pen.beginPath();
    pen.rect(...frame);
    pen.clip();
    box(pen, ...frame, colour.well);
    if (picture) {
      pen.imageSmoothingEnabled = scale * picture.step < 2;
      pen.drawImage(this.painted(picture), ...frame);
    }
    const [across, down] = this.size_px;
    line(pen, [place([across / 2, 0]), place([across / 2, down])], colour.line, 0.5);
    line(pen, [place([0, down / 2]), place([across, down / 2])], colour.line, 0.5);
    const marks = picture ? pictureMarks(picture) : liveMarks(state);
    for (const mark of marks) {
      if (mark.kind === "text" && setup.fixed_px.some((at) => distance(at, mark.at) < FIXED_PX)) mark.kind = "z";
    }
    element("fixed-legend").hidden = !setup.fixed_px.length;
    drawMarks(pen, marks, place, Math.max(5, 7 * scale), scale > 0.8);
    pen.restore();
  }

  // Also says what to fetch next.
  choosePicture(setup, state, { has_pictures: hasPictures, camera }, side) {
    const isCostly = Boolean(camera?.images_cost);
    if (isCostly && !this.wasCostly) element("show-picture").checked = false;
    this.wasCostly = isCostly;
    const isWanted = Boolean(hasPictures) && element("show-picture").checked;
    const isFlowing = Boolean(state.frames) || state.condition === "late";
    // A replay's picture changes only with its frame.
    const id = setup.is_live ? null : [state.frames?.frame, side, this.region()].join();
    this.wish = isWanted && isFlowing ? { id, side: Math.round(side * 1.25 * devicePixelRatio) } : null;
    const isCurrent = this.wish && this.picture && (!setup.is_live || performance.now() - this.picture.at < OLDEST_MS);
    element("picture-tools").hidden = !hasPictures;
    element("camera").classList.toggle("zoomable", Boolean(isCurrent));
    element("zoom-out").disabled = this.zoom === 1;
    const rate = 1e3 * (this.arrivals.length - 1) / (this.arrivals.at(-1) - this.arrivals[0]);
    const words = [this.zoom > 1 && `${Math.round(this.zoom)}×`, setup.is_live && rate && `${rate.toFixed(rate < 3 ? 1 : 0)} images/s`];
    put("picture-rate", isCurrent ? words.filter(Boolean).join(", ") : camera?.images_cost ?? "");
    return isCurrent ? this.picture : null;
  }

  painted(picture) {
    const lift = element("brighten").checked ? LIFT : 1;
    if (picture.lift === lift) return this.bitmap;
    picture.lift = lift;
    const shades = Uint32Array.from({ length: 256 }, (_, value) => (
      0xff000000 + 0x010101 * Math.round(255 * (picture.white_share * value / 255) ** lift)
    ));
    const image = new ImageData(picture.columns, picture.rows), rgba = new Uint32Array(image.data.buffer);
    for (let i = 0; i < rgba.length; i++) rgba[i] = shades[picture.pixels[i]];
    [this.bitmap.width, this.bitmap.height] = [picture.columns, picture.rows];
    this.bitmap.getContext("2d").putImageData(image, 0, 0);
    return this.bitmap;
  }
}

async function fetchPicture(query) {
  const response = await fetch(`picture?${query}`);
  if (!response.ok) throw new Error(await response.text());
  const bytes = await response.arrayBuffer(), end = 4 + new DataView(bytes).getUint32(0, true);
  return { ...JSON.parse(new TextDecoder().decode(bytes.slice(4, end))), pixels: new Uint8Array(bytes, end) };
}

// A mark is { at, kind, sigma_px }.
function pictureMarks({ spots, leds }) {
  const found = (leds ?? []).filter((led) => led[2]);
  const kindOf = (spot) => (spot[3] ? "caution" : found.some((led) => distance(led, spot) < SAME_PX) ? "good" : "text");
  return [
    ...spots.map((spot) => ({ at: spot, kind: kindOf(spot), sigma_px: spot[2] })),
    ...(leds ?? []).filter((led) => !led[2]).map((at) => ({ at, kind: "bad" })),
  ];
}

// Spots come less often than attitudes, so an LED is drawn where the attitude puts it.
function liveMarks({ fix, image }) {
  const spots = image?.spots ?? [], saturated = new Set(spots.filter((spot) => spot[2]).map((spot) => spot[3]));
  const others = spots.filter((spot) => !fix?.leds || (spot[3] < 0 && image.labelled));
  return [
    ...others.map((at) => ({ at, kind: at[2] ? "caution" : "text" })),
    ...(fix?.leds ?? []).map((at, led) => ({ at, kind: !at[2] ? "bad" : saturated.has(led) ? "caution" : "good" })),
  ];
}

function drawMarks(pen, marks, place, radius, withWidths) {
  for (const { at, kind, sigma_px } of marks) {
    const [x, y] = place(at), arm = Math.min(radius, 12);
    if (kind === "bad") {
      line(pen, [[x - arm, y - arm], [x + arm, y + arm]], colour.bad, 2);
      line(pen, [[x - arm, y + arm], [x + arm, y - arm]], colour.bad, 2);
    } else {
      circle(pen, [x, y], radius, colour[kind], false);
      if (withWidths && sigma_px) label(pen, `${sigma_px.toFixed(2)} px`, [x, y + radius + 10], colour[kind]);
    }
  }
}
