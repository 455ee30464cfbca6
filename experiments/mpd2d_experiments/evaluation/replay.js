// This script plays the replay of a report. replay.py packs its data, and `Study.scene` describes a scene.
// Every label reaches the page through `textContent`, so it stays text.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const FRAME_MS = 400;
const HINT = "Point at a user or a link, or tap it, to see its figures.";

async function unpacked(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function add(parent, name, attributes) {
  const element = document.createElementNS(SVG, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return parent.appendChild(element);
}

// One view holds all the scenes, so that nothing jumps from one interval to the next.
function wholeView(scenes) {
  const low = [Infinity, Infinity], high = [-Infinity, -Infinity];
  for (const node of scenes.flat().flatMap((scene) => scene.nodes)) {
    for (const axis of [0, 1]) {
      low[axis] = Math.min(low[axis], node[axis]);
      high[axis] = Math.max(high[axis], node[axis]);
    }
  }
  const span = 1.1 * Math.max(high[0] - low[0], high[1] - low[1], 1);
  return { x: (low[0] + high[0]) / 2, y: -(low[1] + high[1]) / 2, span };
}

function draw(side, scene, view, zoom) {
  const span = view.span / zoom, svg = side.querySelector("svg");
  const unit = (span / 500) * Math.min(1, Math.sqrt((120 * zoom ** 2) / scene.nodes.length));
  svg.setAttribute("viewBox", `${view.x - span / 2} ${view.y - span / 2} ${span} ${span}`);
  svg.replaceChildren();
  for (const [from, to, colour, width, isDashed, figures] of scene.links) {
    const [x1, y1] = scene.nodes[from], [x2, y2] = scene.nodes[to];
    const ends = { x1, y1: -y1, x2, y2: -y2 }, link = add(svg, "g", { class: "link", "data-figures": figures });
    const dashes = isDashed ? `${3 * unit} ${2 * unit}` : "none";
    add(link, "line", { ...ends, stroke: colour, "stroke-width": width * unit, "stroke-dasharray": dashes });
    add(link, "line", { ...ends, stroke: "transparent", "stroke-width": (width + 4) * unit });
  }
  for (const [x, y, isSite, colour, size, figures] of scene.nodes) {
    const r = size * unit, look = { class: "node", fill: colour, stroke: "#333", "stroke-width": 0.6 * unit };
    const shape = isSite ? { points: `${x},${-y - r} ${x - r},${r - y} ${x + r},${r - y}` } : { cx: x, cy: -y, r };
    add(svg, isSite ? "polygon" : "circle", { ...look, ...shape, "data-figures": figures });
  }
  side.querySelector(".totals").textContent = scene.totals;
}

function showKey(list, entries) {
  for (const [colour, meaning] of entries) {
    const item = list.appendChild(document.createElement("li")), swatch = document.createElement("span");
    swatch.style.background = colour;
    item.append(swatch, meaning);
  }
}

async function start(root) {
  const data = await unpacked(document.getElementById("replay-data")), view = wholeView(data.scenes);
  const sides = [...root.querySelectorAll(".side")], [time, zoom] = root.querySelectorAll("input");
  const button = root.querySelector("button");
  let timer = null, grip = null;

  function redraw() {
    for (const side of sides) {
      draw(side, data.scenes[side.querySelector("select").selectedIndex][time.value], view, 2 ** zoom.value);
    }
    root.querySelector("output").textContent = `${data.intervals[time.value]} of ${data.intervals.at(-1)}`;
  }

  for (const side of sides) {
    const select = side.querySelector("select"), svg = side.querySelector("svg");
    const figures = side.querySelector(".figures");
    select.append(...data.agents.map((agent) => new Option(agent)));
    select.selectedIndex = Math.max(data.agents.indexOf(side.dataset.agent), 0);
    figures.textContent = HINT;
    svg.addEventListener("pointerover", (event) => {
      figures.textContent = event.target.closest("[data-figures]")?.dataset.figures ?? HINT;
    });
    svg.addEventListener("pointerdown", (event) => (grip = event));
    svg.addEventListener("pointermove", (event) => {
      if (!grip || !event.buttons || zoom.value == 0) return;
      const metresPerPixel = view.span / 2 ** zoom.value / svg.clientWidth;
      view.x -= (event.clientX - grip.clientX) * metresPerPixel;
      view.y -= (event.clientY - grip.clientY) * metresPerPixel;
      grip = event;
      svg.setPointerCapture(event.pointerId);
      redraw();
    });
  }
  addEventListener("pointerup", () => (grip = null));
  zoom.addEventListener("input", () => {
    if (zoom.value == 0) Object.assign(view, wholeView(data.scenes));
    root.classList.toggle("zoomed", zoom.value > 0);
  });
  root.addEventListener("input", redraw);
  button.addEventListener("click", () => {
    const advance = () => {
      time.value = (Number(time.value) + 1) % data.intervals.length;
      redraw();
    };
    timer = timer ? clearInterval(timer) : setInterval(advance, FRAME_MS);
    button.textContent = timer ? "Pause" : "Play";
  });
  time.value = time.max = data.intervals.length - 1;
  showKey(root.querySelector("ul"), data.key);
  root.hidden = false;
  redraw();
}

start(document.getElementById("replay"));
