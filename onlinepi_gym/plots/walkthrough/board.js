// Draws the states, as layouts.py has placed them. The scales are the same in every frame.
const CELL = 60;
const MAX_CELL_PIXELS = 120;
const PIXELS_FOR_NUMBERS = 42; // A smaller cell shows only its action.
const CURRENT = "#D55E00";
const SWITCHED = "#00875F";
const SHADES = [[128, 166, 216], [182, 204, 230], [236, 236, 232], [252, 234, 166], [250, 212, 84]];

const isIdle = (state) => board.idle?.[state] ?? false;
const allValues = views.flatMap((view) => states.filter((state) => !isIdle(state)).map((state) => view[state]?.[1]));

// The colours' stops are quantiles of the whole run, so that a few poor early values do not use them up.
const stops = (() => {
  const distinct = [...new Set(allValues.filter(isNumber))].sort((a, b) => a - b);
  if (distinct.length < 2) return [];
  return SHADES.map((_, i) => {
    const rank = (i * (distinct.length - 1)) / (SHADES.length - 1);
    return linear([0, 1], [distinct[Math.floor(rank)], distinct[Math.ceil(rank)]])(rank % 1);
  });
})();

function shade(amount) {
  if (!isNumber(amount)) return "#fff";
  if (stops.length === 0) return `rgb(${SHADES[2]})`;
  const shades = story.inCosts ? [...SHADES].reverse() : SHADES;
  const within = Math.min(Math.max(amount, stops[0]), stops.at(-1));
  const above = Math.max(stops.findIndex((stop) => stop >= within), 1);
  const mix = (from, i) => Math.round(linear([stops[above - 1], stops[above]], [from, shades[above][i]])(within));
  return `rgb(${shades[above - 1].map(mix)})`;
}

// Text shrinks to fit `room`.
function write(parent, x, y, size, text, look = {}, room = CELL) {
  const shown = text.length > 16 ? `${text.slice(0, 15)}…` : text;
  const fitting = Math.min(size, (1.6 * room) / Math.max(shown.length, 1));
  return add(parent, "text", { x, y, "font-size": fitting, ...look }, shown);
}

function clickable(svg, state) {
  const group = add(svg, "g", { class: "state", tabindex: 0, role: "button", "data-state": state });
  add(group, "title", {}, board.labels[state]);
  return group;
}

// Yields each state that has an outline, with its look and how far it is set in.
function* outlines({ frame, selected }) {
  const look = { fill: "none", class: "overlay" };
  for (const state of frame.switched) yield [state, { ...look, stroke: SWITCHED, "stroke-width": 2.5 }, 2.5];
  if (frame.current !== null) yield [frame.current, { ...look, stroke: CURRENT, "stroke-width": 3 }, 0];
  if (selected !== null && selected !== frame.current) {
    yield [selected, { ...look, stroke: "#000", "stroke-width": 2, "stroke-dasharray": "5 4" }, 0];
  }
}

function drawCells(svg, scene) {
  const { frame, view, layer } = scene;
  const [rows, columns] = board.shape;
  const isShown = (state) => state !== null && (board.layers?.[state] ?? 0) === layer;
  const corner = (state) => ({ x: board.places[state][1] * CELL, y: board.places[state][0] * CELL });
  const fitting = Math.min(svg.clientWidth / columns, svg.clientHeight / rows);
  const margin = board.kind === "map" ? (56 * CELL) / Math.min(fitting, MAX_CELL_PIXELS) : 0;
  const [width, height] = [columns * CELL + margin + 6, rows * CELL + margin + 6];
  const spare = (Math.max(fitting / MAX_CELL_PIXELS, 1) - 1) / 2;
  const box = [-3 - margin - spare * width, -3 - spare * height, width * (1 + 2 * spare), height * (1 + 2 * spare)];
  svg.setAttribute("viewBox", box.join(" "));
  if (board.kind === "grid") add(svg, "rect", { width: columns * CELL, height: rows * CELL, fill: "#4d4d4d" });
  if (board.kind === "map") drawMapAxes(svg, margin);

  const tiles = states.filter(isShown).map((state) => {
    const entry = entryOf(view, state);
    const fill = isIdle(state) ? "#cfcfcf" : shade(entry?.value);
    add(svg, "rect", { ...corner(state), width: CELL, height: CELL, fill, stroke: "#999", "stroke-width": 0.5 });
    return { state, entry, fill };
  });
  // The paths lie under the text, which clears the ground around it.
  const paths = board.kind === "grid" ? frame.paths.filter((path) => path.action === scene.action) : [];
  for (const [i, path] of scene.selected === frame.current ? paths.entries() : []) {
    const lane = CELL * (0.9 + 0.035 * i);
    const points = [frame.current, ...path.states].filter(isShown).map(corner).map(({ x, y }) => [x + lane, y + lane]);
    if (points.length === 0) continue;
    const stroke = pathColour(frame, path.action);
    add(svg, "polyline", { points: points.join(" "), fill: "none", stroke, "stroke-width": 1.4, class: "path" });
    add(svg, "circle", { cx: points.at(-1)[0], cy: points.at(-1)[1], r: 2, fill: stroke });
  }
  for (const { state, entry, fill } of tiles) {
    const group = clickable(svg, state);
    add(group, "rect", { ...corner(state), width: CELL, height: CELL, fill: "transparent" });
    writeCell(group, state, entry, corner(state), { stroke: fill, "stroke-width": 3 }, fitting >= PIXELS_FOR_NUMBERS);
  }
  for (const [row, column] of board.walls ?? []) {
    add(svg, "path", { d: `M${(column + 1) * CELL} ${row * CELL}v${CELL}`, stroke: "#222", "stroke-width": 5 });
  }
  for (const [state, look, inset] of outlines(scene)) {
    if (!isShown(state)) continue;
    const { x, y } = corner(state);
    add(svg, "rect", { x: x + inset, y: y + inset, width: CELL - 2 * inset, height: CELL - 2 * inset, ...look });
  }
}

function writeCell(group, state, entry, { x, y }, look, hasRoom) {
  const middle = x + CELL / 2;
  const bold = { ...look, "font-weight": 700 };
  const mark = board.marks?.[state];
  if (hasRoom && board.kind === "grid") write(group, x + 14, y + 11, 11, String(board.numbers[state]), { ...look, fill: "#444" });
  if (hasRoom && board.kind === "rows") write(group, middle, y + 11, 11, board.labels[state], { fill: "#444" });
  if (isIdle(state)) {
    write(group, middle, y + 28, 22, mark, bold);
    if (entry?.value && hasRoom) write(group, middle, y + 48, 13, format(entry.value, 3), look);
    return;
  }
  if (mark) write(group, x + 50, y + 12, 14, mark, bold);
  if (!entry) return;
  const isArrow = board.arrows && Object.hasOwn(board.arrows, entry.action);
  const action = isArrow ? board.arrows[entry.action] : entry.action;
  const size = isArrow ? 26 : 18;
  write(group, middle, y + (hasRoom ? 28 : 30), hasRoom ? size : 38, action, bold, CELL - 8);
  if (hasRoom && entry.value !== null) write(group, middle, y + 48, 13, format(entry.value, 3), look, CELL - 8);
}

function drawMapAxes(svg, margin) {
  const [rows, columns] = board.shape.map((count) => count * CELL);
  const size = 0.3 * margin;
  board.rows.ticks.forEach((tick, i) => write(svg, -0.28 * margin, (i + 0.5) * CELL, size, tick, {}, margin / 2));
  board.columns.ticks.forEach((tick, i) => write(svg, (i + 0.5) * CELL, rows + 0.25 * margin, size, tick));
  const upright = { transform: "rotate(-90)" };
  write(svg, -rows / 2, -0.8 * margin, size, board.rows.name, upright, Infinity);
  write(svg, columns / 2, rows + 0.7 * margin, size, board.columns.name, {}, Infinity);
}

function drawKey() {
  const key = emptied("key");
  if (board.kind === "line") {
    add(key, "span", {}, "Grey curves are earlier frames.");
  } else if (stops.length > 0) {
    const scale = add(key, "span", {}, story.inCosts ? "Cost " : "Value ");
    for (const stop of stops) add(scale, "span", { class: "swatch", style: `background: ${shade(stop)}` }, format(stop, 3));
  }
  if (frames.some((frame) => frame.current !== null)) add(key, "span", { style: `color: ${CURRENT}` }, "■ visited");
  add(key, "span", { style: `color: ${SWITCHED}` }, "■ about to change its action");
  if (board.kind === "graph") add(key, "span", {}, "Solid arrows follow the policy, and blue ones the Q-factor that is written out.");
}

function drawBoard(scene) {
  const draw = { line: drawLine, graph: drawGraph }[board.kind] ?? drawCells;
  if (states.length > 0 && byId("board").clientWidth > 0) draw(emptied("board"), scene);
}
