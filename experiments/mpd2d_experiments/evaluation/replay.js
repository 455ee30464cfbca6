// This script plays the replay of a report. page.py packs its data, and `Study.scene` describes a scene.
// Every label reaches the page through `textContent`, so it stays text.
"use strict";

const SVG = "http://www.w3.org/2000/svg";
const FRAME_MS = 400;
const HINT = "Point at a user or a link to see its figures, or click a user to pin it.";
const MOVES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const nameOf = (node) => node[5].split(":")[0];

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

// A link keeps to the right of the line between its ends, so that the reverse link has a lane of its own.
function drawLink(svg, scene, [from, to, colour, width, isDashed, figures], unit, lane) {
  const [xFrom, yFrom] = scene.nodes[from], [xTo, yTo] = scene.nodes[to];
  const length = Math.hypot(xTo - xFrom, yTo - yFrom), angle = (180 / Math.PI) * Math.atan2(yFrom - yTo, xTo - xFrom);
  const transform = `translate(${xFrom} ${-yFrom}) rotate(${angle}) translate(0 ${lane * unit})`;
  const link = add(svg, "g", { class: "link", "data-figures": figures, transform });
  const dashes = isDashed ? `${3 * unit} ${2 * unit}` : "none", tip = Math.min((1 + width) * unit, length / 5);
  add(link, "line", { x2: length, stroke: colour, "stroke-width": width * unit, "stroke-dasharray": dashes });
  const at = 0.6 * length;
  add(link, "polygon", { points: `${at + 2 * tip},0 ${at},${tip} ${at},${-tip}`, fill: colour });
  add(link, "line", { x2: length, class: "grip", stroke: "transparent", "stroke-width": (width + 1) * unit });
}

function draw(side, scene, view, zoom, pinned) {
  const span = view.span / zoom, svg = side.querySelector("svg"), taken = new Map();
  const pixels = Math.min(svg.clientWidth, svg.clientHeight, 500) || 500;
  const unit = (span / Math.sqrt(500 * pixels)) * Math.min(1, Math.sqrt((120 * zoom ** 2) / scene.nodes.length));
  svg.setAttribute("viewBox", `${view.x - span / 2} ${view.y - span / 2} ${span} ${span}`);
  svg.replaceChildren();
  for (const link of scene.links) {
    const ends = `${link[0]} ${link[1]}`, before = taken.get(ends) ?? 0;
    drawLink(svg, scene, link, unit, before + (link[3] + 1) / 2);
    taken.set(ends, before + link[3] + 1);
  }
  for (const node of scene.nodes) {
    const [x, y, isSite, colour, size, figures] = node;
    const r = size * unit, look = { class: "node", fill: colour, stroke: "#333", "stroke-width": 0.6 * unit };
    const shape = isSite ? { points: `${x},${-y - r} ${x - r},${r - y} ${x + r},${r - y}` } : { cx: x, cy: -y, r };
    add(svg, isSite ? "polygon" : "circle", { ...look, ...shape, "data-figures": figures, "data-name": nameOf(node) });
  }
  const place = scene.nodes.findIndex((node) => nameOf(node) === pinned), node = scene.nodes[place];
  side.resting = pinned ? `${pinned} is not there in this interval.` : HINT;
  if (node) {
    add(svg, "circle", { class: "ring", cx: node[0], cy: -node[1], r: (node[4] + 5) * unit, "stroke-width": 2 * unit });
    const own = node[2] ? [] : scene.links.filter((link) => link[0] === place || link[1] === place);
    side.resting = `${[...new Set([node[5], ...own.map((link) => link[5])])].join(". ")}.`;
  }
  side.querySelector(".figures").textContent = side.resting;
  side.querySelector(".totals").textContent = scene.totals;
}

function showKey(list, entries) {
  for (const [sign, colour, meaning] of entries) {
    const item = list.appendChild(document.createElement("li")), swatch = document.createElement("span");
    [swatch.textContent, swatch.style.color] = [sign, colour];
    item.append(swatch, meaning);
  }
}

async function start(root) {
  const data = await unpacked(document.getElementById("replay-data")), view = wholeView(data.scenes);
  const sides = [...root.querySelectorAll(".side")], [time, zoom] = root.querySelectorAll("input");
  const button = root.querySelector("button");
  const sceneOf = (side) => data.scenes[side.querySelector("select").selectedIndex][time.value];
  let timer = null, grip = null, pinned = null;

  function redraw() {
    if (zoom.value == 0) Object.assign(view, wholeView(data.scenes));
    else if (!root.classList.contains("zoomed")) centreOnThePinned(sides[0]);
    root.classList.toggle("zoomed", zoom.value > 0);
    for (const side of sides) draw(side, sceneOf(side), view, 2 ** zoom.value, pinned);
    root.querySelector("output").textContent = `${data.intervals[time.value]} of ${data.intervals.at(-1)}`;
  }

  function pan(x, y) {
    view.x += (x * view.span) / 2 ** zoom.value;
    view.y += (y * view.span) / 2 ** zoom.value;
  }

  function pick(side, step) {
    const users = sceneOf(side).nodes.filter((node) => !node[2]), names = [...new Set(users.map(nameOf))];
    const at = names.indexOf(pinned);
    pinned = names.at(at < 0 ? Math.min(step, 0) : (at + step) % names.length) ?? null;
    centreOnThePinned(side);
  }

  function centreOnThePinned(side) {
    const node = sceneOf(side).nodes.find((each) => nameOf(each) === pinned);
    if (node) [view.x, view.y] = [node[0], -node[1]];
  }

  for (const side of sides) {
    const select = side.querySelector("select"), svg = side.querySelector("svg");
    select.append(...data.agents.map((agent) => new Option(agent)));
    select.selectedIndex = Math.max(data.agents.indexOf(side.dataset.agent), 0);
    const say = (text) => (side.querySelector(".figures").textContent = text ?? side.resting);
    svg.addEventListener("pointerover", (event) => say(event.target.closest("[data-figures]")?.dataset.figures));
    svg.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && say());
    svg.addEventListener("pointerdown", (event) => (grip = { last: event, target: event.target, moved: 0 }));
    svg.addEventListener("pointermove", (event) => {
      if (!grip || !event.buttons || zoom.value == 0) return;
      const x = grip.last.clientX - event.clientX, y = grip.last.clientY - event.clientY;
      const pixels = Math.min(svg.clientWidth, svg.clientHeight);
      grip = { ...grip, last: event, moved: grip.moved + Math.hypot(x, y) };
      pan(x / pixels, y / pixels);
      svg.setPointerCapture(event.pointerId);
      redraw();
    });
    svg.addEventListener("pointerup", () => {
      if (!grip || grip.moved > 4 || grip.target.closest(".link")) return;
      const name = grip.target.dataset.name ?? null;
      pinned = name === pinned ? null : name;
      redraw();
    });
    svg.addEventListener("keydown", (event) => {
      const key = event.key.length === 1 ? event.key.toLowerCase() : event.key;
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (key in MOVES) pan(...MOVES[key].map((step) => step / 10));
      else if (key === "n" || key === "p") pick(side, key === "n" ? 1 : -1);
      else if (key === "+" || key === "=") zoom.stepUp();
      else if (key === "-") zoom.stepDown();
      else if (key === "Escape") pinned = null;
      else return;
      event.preventDefault();
      redraw();
    });
  }
  addEventListener("pointerup", () => (grip = null));
  addEventListener("pageshow", () => setTimeout(redraw)); // A browser may restore the controls after Back.
  addEventListener("resize", redraw);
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
