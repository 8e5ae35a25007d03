// The button that starts and stops the attitude table.

import { onClick, order } from "./orders.js";
import { element, put } from "./text.js";
import { clock } from "./time.js";

let isRunning = false;

onClick("record", () => (
  isRunning ? order("recording/stop") : order("recording/start", { name: element("record-name").value.trim() })
));

export function showRecording(recording, setup) {
  element("recorder").hidden = !recording;
  if (!recording) return;
  isRunning = recording.file !== null;
  element("recorder").classList.toggle("running", isRunning);
  element("record-name").hidden = isRunning;
  put("record", isRunning ? "Stop recording" : "Start recording");
  const parts = [
    isRunning ? `● recording to ${recording.file}, ${clock(recording.elapsed_s)}` : recording.fault,
    ...setup.outputs.map((file) => `spots to ${file}`),
  ];
  put("recording", parts.filter(Boolean).join("; ") || "not recording", recording.fault);
}
