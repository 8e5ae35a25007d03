// Times on an axis.

const STEPS_S = [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600];

// Round times from `from_s` to `to_s`, at least `least_s` apart.
export function ticks(from_s, to_s, least_s) {
  if (!(least_s > 0 && to_s >= from_s)) return [];
  const step = STEPS_S.find((step_s) => step_s >= least_s) ?? 3600 * Math.ceil(least_s / 3600);
  const first = Math.ceil(from_s / step - 1e-9), count = Math.floor(to_s / step + 1e-9) - first + 1;
  return Array.from({ length: Math.min(count, 100) }, (_, i) => (first + i) * step);
}

// As 1:02:03.5 or 2:03.5; with `digits`, always that many decimals.
export function clock(time_s, digits) {
  const scale = 10 ** (digits ?? 2), units = Math.round(Math.abs(time_s) * scale);
  const seconds = (units % (60 * scale)) / scale, minutes = Math.floor(units / (60 * scale));
  const pad = (value, text = value) => (value < 10 ? `0${text}` : text);
  const head = minutes < 60 ? minutes : `${Math.floor(minutes / 60)}:${pad(minutes % 60)}`;
  return `${time_s < 0 ? "−" : ""}${head}:${pad(seconds, digits ? seconds.toFixed(digits) : seconds)}`;
}
