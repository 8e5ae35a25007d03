// Everything is set as text, since names come from users' files.

export const NONE = "–";
export const element = (id) => document.getElementById(id);
export const given = (value, format) => (value === null || value === undefined ? null : format(value));
export const whole = (count) => count.toLocaleString("en");

export function write(target, text, caution = false) {
  if (target.textContent !== text) target.textContent = text;
  target.classList.toggle("caution", caution);
}

export const put = (id, text, caution) => write(element(id), text ?? NONE, Boolean(caution));

export function putList(id, texts) {
  const list = element(id);
  while (list.children.length > texts.length) list.lastChild.remove();
  texts.forEach((text, i) => write(list.children[i] ?? list.appendChild(document.createElement("li")), text));
}
