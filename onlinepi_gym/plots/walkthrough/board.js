// Draws the states, as layouts.py has placed them. The scales are the same in every frame.
const CELL = 60;
const MAX_CELL_PIXELS = 120;
const PIXELS_FOR_NUMBERS = 42; // A smaller cell shows only its action.
const MAX_STATES_WITH_OTHERS = 4; // In a larger graph, the other actions get no edges.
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
    const lane = CELL * (0.78 + 0.06 * i);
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
  if (hasRoom && board.kind === "grid") write(group, x + 14, y + 11, 11, String(state), { ...look, fill: "#444" });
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

// About five round numbers within an interval.
function ticks([low, high], areWhole) {
  if (high === low) return [low];
  const power = 10 ** Math.floor(Math.log10((high - low) / 5));
  const size = Math.max([1, 2, 5, 10].find((one) => (high - low) / (one * power) <= 6) * power, areWhole ? 1 : 0);
  const first = Math.ceil(low / size);
  return Array.from({ length: Math.floor(high / size) - first + 1 }, (_, i) => (first + i) * size);
}

function drawLine(svg, scene) {
  const [width, height, left] = [svg.clientWidth, svg.clientHeight, 84];
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  const inOrder = [...states].sort((a, b) => board.x[a] - board.x[b]);
  const strip = (width - left - 16) / states.length;
  const across = linear(range(board.x), [left + strip / 2, width - 16 - strip / 2]);
  const decides = (view, state) => view[state]?.[2].length > 0;
  const used = [...new Set(views.flatMap((view) => states.filter((x) => decides(view, x)).map((x) => view[x][0])))];
  const names = used.sort((a, b) => a - b).map((action) => actions[action]);
  const areNumbers = names.every((name) => Number.isFinite(Number(name)));
  const levelOf = (name) => (areNumbers ? Number(name) : names.indexOf(name));
  const [levels, values] = [range(names.map(levelOf)), range(allValues)];
  const valueHeight = linear(values, [0.54 * height, 14]);
  const actionHeight = linear(levels, [height - 56, 0.64 * height]);

  const gridLine = (y, text) => {
    add(svg, "path", { d: `M${left} ${y}H${width}`, stroke: "#ddd" });
    write(svg, left - 6, y, 15, text, { style: "text-anchor: end" }, 54);
  };
  for (const tick of ticks(values, false)) gridLine(valueHeight(tick), format(tick, 4));
  if (areNumbers) for (const tick of ticks(levels, true)) gridLine(actionHeight(tick), format(tick, 4));
  else for (const name of names.slice(0, 8)) gridLine(actionHeight(levelOf(name)), name);
  const xTicks = strip >= 30 ? board.x : ticks(range(board.x), board.x.every(Number.isInteger));
  for (const tick of xTicks) write(svg, across(tick), height - 32, 15, format(tick, 4));
  write(svg, (left + width) / 2, height - 11, 16, "state");
  write(svg, -0.28 * height, 11, 16, valueName, { transform: "rotate(-90)" });
  write(svg, -0.76 * height, 11, 16, "action", { transform: "rotate(-90)" });

  const curve = (view, look) => {
    const known = inOrder.filter((state) => decides(view, state) && isNumber(view[state][1]));
    const points = known.map((state) => [across(board.x[state]), valueHeight(view[state][1])]);
    add(svg, "polyline", { points: points.join(" "), fill: "none", ...look });
    return points;
  };
  for (const earlier of views.slice(0, scene.frame.view)) curve(earlier, { stroke: "#ccc" });
  const radius = Math.min(Math.max(strip / 2.5, 1.5), 5);
  for (const [cx, cy] of curve(scene.view, { stroke: PATH_COLOURS[0], "stroke-width": 3, class: "curve" })) {
    add(svg, "circle", { cx, cy, r: radius, fill: PATH_COLOURS[0] });
  }
  const column = (state) => ({ x: across(board.x[state]) - strip / 2, y: 2, width: strip, height: height - 46 });
  for (const state of inOrder) {
    const group = clickable(svg, state);
    add(group, "rect", { ...column(state), fill: "transparent" });
    if (!decides(scene.view, state)) continue;
    const place = { cx: across(board.x[state]), cy: actionHeight(levelOf(entryOf(scene.view, state).action)) };
    const switches = scene.frame.switched.includes(state);
    const look = switches ? { fill: "#fff", stroke: SWITCHED, "stroke-width": radius / 1.5 } : { fill: "#222" };
    add(group, "circle", { ...place, r: radius, ...look });
  }
  for (const [state, look, inset] of outlines(scene)) {
    if (inset === 0) add(svg, "rect", { ...column(state), ...look, "stroke-width": 1.5 });
  }
}

function drawGraph(svg, scene) {
  const [width, height] = [svg.clientWidth, svg.clientHeight];
  svg.setAttribute("viewBox", `${-width / 2} ${-height / 2} ${width} ${height}`);
  const radius = Math.min(states.length <= 6 ? 48 : 36, height / 8, width / 11);
  const offset = { 1: 0, 2: 0, 3: 0.5 }[states.length] ?? 1;
  const angleOf = (state) => Math.PI * (1 + (2 * state + offset) / states.length);
  const reach = [Math.min(width / 2 - 2.6 * radius, 0.62 * height), height / 2 - 2.1 * radius];
  const centre = (state) => [reach[0] * Math.cos(angleOf(state)), reach[1] * Math.sin(angleOf(state))];
  const towards = ([x, y], angle, length) => [x + length * Math.cos(angle), y + length * Math.sin(angle)];

  // An edge bends to its left. Its label is near its start, where it is clear which edge is meant.
  function edge({ state: from, next: to, probability, isOther }, stroke, label) {
    const [start, end] = [centre(from), centre(to)];
    const direct = from === to ? angleOf(from) : Math.atan2(end[1] - start[1], end[0] - start[0]);
    const [leaving, arriving] = from === to ? [direct - 0.35, direct + 0.35] : [direct - 0.25, direct + Math.PI + 0.25];
    const pull = from === to ? 2.1 * radius : radius + (Math.hypot(end[0] - start[0], end[1] - start[1]) - 2 * radius) / 3;
    const tip = towards(end, arriving, radius + 3);
    const points = [towards(start, leaving, radius), towards(start, leaving, pull), towards(end, arriving, pull), tip];
    const look = { stroke, "stroke-width": 1 + 2 * probability, fill: "none", "stroke-dasharray": isOther ? "6 5" : "" };
    add(svg, "path", { d: `M${points[0]}C${points.slice(1).join(" ")}`, ...look });
    const head = [tip, towards(tip, arriving - 0.4, 13), towards(tip, arriving + 0.4, 13)];
    add(svg, "polygon", { points: head.join(" "), fill: stroke });
    if (!label) return;
    const t = from === to ? 0.5 : 0.3;
    const weights = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t ** 2 * (1 - t), t ** 3];
    const [x, y] = [0, 1].map((axis) => points.reduce((sum, point, i) => sum + weights[i] * point[axis], 0));
    add(svg, "rect", { x: x - 4.5 * label.length, y: y - 9, width: 9 * label.length, height: 18, fill: "#fff" });
    write(svg, x, y, 15, label, { fill: stroke }, Infinity);
  }

  // Each pair of states gets one edge: of the open row, or else of the policy, or else of another action.
  const edges = states.flatMap((state) => {
    const { action: own, qFactors } = entryOf(scene.view, state);
    const isSelected = state === scene.selected;
    const others = states.length <= MAX_STATES_WITH_OTHERS ? qFactors.keys() : [];
    const byNext = new Map();
    for (const action of new Set([...(isSelected ? [scene.action] : []), own, ...others])) {
      for (const { next, probability, reward } of termsOf(state, action) ?? []) {
        if (next === null) continue;
        const isOpen = isSelected && action === scene.action;
        if (!byNext.has(next)) byNext.set(next, { state, next, action, reward, probability: 0, isOpen, isOther: action !== own });
        if (byNext.get(next).action === action) byNext.get(next).probability += probability;
      }
    }
    return [...byNext.values()];
  });
  const isCrowded = edges.length > 14;
  for (const one of edges.sort((a, b) => Number(a.isOpen) - Number(b.isOpen))) {
    const isCertain = one.probability > 0.9999;
    const label = isCertain ? `${rewardName} ${format(one.reward, 3)}` : format(one.probability, 2);
    const quiet = isCrowded || one.isOther ? "#8a8a8a" : "#222";
    const isLabelled = one.isOpen || (!isCrowded && (isCertain || !one.isOther));
    edge(one, one.isOpen ? PATH_COLOURS[0] : quiet, isLabelled ? label : "");
  }
  for (const state of states) {
    const [cx, cy] = centre(state);
    const { action, value } = entryOf(scene.view, state);
    const group = clickable(svg, state);
    add(group, "circle", { cx, cy, r: radius, fill: shade(value), stroke: "#555" });
    write(group, cx, cy - 0.5 * radius, 0.36 * radius, board.labels[state], {}, 1.4 * radius);
    write(group, cx, cy, 0.4 * radius, action, { "font-weight": 700 }, 1.7 * radius);
    write(group, cx, cy + 0.48 * radius, 0.36 * radius, format(value, 3), {}, 1.4 * radius);
  }
  for (const [state, look, inset] of outlines(scene)) {
    const [cx, cy] = centre(state);
    add(svg, "circle", { cx, cy, r: radius + 2 - 1.4 * inset, ...look });
  }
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
