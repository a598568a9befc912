// All plots over time share one window and one cursor. svg.py drew them in a box of this size.
const BOX = { width: 20000, height: 1000 };
const SHORTEST_WINDOW = 0.2; // s
const plots = [...document.querySelectorAll(".plot[data-from]")].map((element) => {
  const whole = [Number(element.dataset.from), Number(element.dataset.to)];
  return { element, whole, shown: whole, cursor: addSpan(element, "cursor") };
});
let cursorTime = 0;

function addSpan(parent, kind, text = "") {
  const span = parent.appendChild(document.createElement("span"));
  span.className = kind;
  span.textContent = text;
  return span;
}

function place(span, time, [from, to]) {
  span.hidden = time < from || time > to;
  span.style.left = `${(100 * (time - from)) / (to - from)}%`;
}

function moveCursors(time) {
  cursorTime = time;
  for (const plot of plots) place(plot.cursor, time || -1, plot.shown);
}

function ticksOf(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => power * factor >= rough);
  const found = [];
  for (let index = Math.ceil(low / step); index * step <= high; index++) {
    found.push(Number((index * step).toPrecision(7)));
  }
  return found;
}

// The top and the height, in the box, of what the curves cover between two places across it.
function covered(element, left, right) {
  let [top, bottom] = [Infinity, -Infinity];
  for (const path of element.querySelectorAll("g path")) {
    let [x, y] = [0, 0];
    for (const [, kind, first, second] of path.getAttribute("d").matchAll(/([mlhv])([-.\d]+) ?([-.\d]*)/g)) {
      const [oldX, oldY] = [x, y];
      if (kind !== "v") x += Number(first);
      y += Number(kind === "v" ? first : second);
      if (x < left || (kind === "m" ? x : oldX) > right) continue;
      const ends = kind === "m" ? [y] : [y, oldY];
      [top, bottom] = [Math.min(top, ...ends), Math.max(bottom, ...ends)];
    }
  }
  if (top > bottom) return [0, BOX.height];
  const margin = Math.max(0.07 * (bottom - top), 1);
  return [top - margin, bottom - top + 2 * margin];
}

function drawYAxis(element, top, height) {
  const [low, high] = [Number(element.dataset.bottom), Number(element.dataset.top)];
  const perUnit = (high - low) / BOX.height;
  for (const tick of element.querySelectorAll(".y")) tick.remove();
  let grid = "";
  for (const value of ticksOf(high - (top + height) * perUnit, high - top * perUnit, 6)) {
    const y = (high - value) / perUnit;
    grid += `M0 ${y}H${BOX.width}`;
    addSpan(element, "y", `${value}`.replace(/^-/, "\u2212")).style.top = `${(100 * (y - top)) / height}%`;
  }
  element.querySelector(".grid").setAttribute("d", grid);
}

function zoom(span) {
  for (const plot of plots) {
    const { element, whole } = plot;
    const [from, to] = (plot.shown = span ?? whole);
    const scale = BOX.width / (whole[1] - whole[0]);
    const [left, width] = [(from - whole[0]) * scale, (to - from) * scale];
    const scalable = "top" in element.dataset;
    const [top, height] = span && scalable ? covered(element, left, left + width) : [0, BOX.height];
    element.querySelector("svg").setAttribute("viewBox", [left, top, width, height].join(" "));
    if (scalable) drawYAxis(element, top, height);
    for (const tick of element.querySelectorAll(".x")) tick.remove();
    for (const time of ticksOf(from, to, 9)) place(addSpan(element, "x", time), time, plot.shown);
    for (const count of element.querySelectorAll(".burst, .act")) {
      place(count, Number(count.dataset.x), plot.shown);
    }
  }
  moveCursors(cursorTime);
}

function pan({ shown, whole }, seconds) {
  const step = Math.max(whole[0] - shown[0], Math.min(whole[1] - shown[1], seconds));
  if (step) zoom(shown.map((time) => time + step));
}

for (const plot of plots) {
  const { element } = plot;
  const chosen = addSpan(element, "chosen");
  let start = null;
  const share = (event) => {
    const { left, width } = element.getBoundingClientRect();
    return Math.min(1, Math.max(0, (event.clientX - left) / width));
  };
  const timeAt = (part) => plot.shown[0] + part * (plot.shown[1] - plot.shown[0]);
  const letGo = () => {
    start = null;
    chosen.style.width = 0;
  };
  element.onpointerdown = (event) => {
    if (event.button) return;
    start = share(event);
    element.setPointerCapture(event.pointerId);
  };
  element.onpointermove = (event) => {
    if (start === null || event.shiftKey) return;
    chosen.style.left = `${100 * Math.min(start, share(event))}%`;
    chosen.style.width = `${100 * Math.abs(start - share(event))}%`;
  };
  element.onpointerup = (event) => {
    if (start === null) return;
    const [low, high] = [start, share(event)].sort((a, b) => a - b);
    const from = timeAt(low);
    if (high - low <= 0.01) document.dispatchEvent(new CustomEvent("seek", { detail: from }));
    else if (event.shiftKey) pan(plot, timeAt(start) - timeAt(share(event)));
    else zoom([from, Math.max(timeAt(high), from + SHORTEST_WINDOW)]);
    letGo();
  };
  element.onpointercancel = letGo;
  element.ondblclick = () => zoom(null);
}
