// Draws one frame of the story that frames.py describes. Labels are only ever set as text.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const story = JSON.parse(byId("story").textContent);
  const { board, frames, views, actions } = story;
  const isGrid = board.arrows !== null;
  const valueName = story.inCosts ? "cost" : "value";

  const CELL = 60;
  const MAX_CELL_PIXELS = 96;
  const MAX_BOARD_PIXELS = 540;
  const CURRENT = "#D55E00";
  const SWITCHED = "#009E73";
  const PATH_COLOURS = ["#0072B2", "#CC3399", "#222222", "#E69F00"];
  const SHADES = [[158, 188, 226], [232, 234, 232], [255, 226, 110]]; // From worst to best.

  let position = 0;
  let clicked = null; // Until a state is clicked, the table follows the run.

  function add(parent, tag, attributes = {}, text = "") {
    const isSvg = parent instanceof SVGElement;
    const element = isSvg
      ? document.createElementNS(parent.namespaceURI, tag)
      : document.createElement(tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return parent.appendChild(element);
  }

  function format(amount, digits) {
    if (amount === null || amount === undefined) return "not known";
    if (typeof amount === "string") return amount;
    const rounded = Number(amount.toPrecision(digits));
    const isExtreme = rounded !== 0 && (Math.abs(rounded) >= 1e6 || Math.abs(rounded) < 1e-3);
    return (isExtreme ? rounded.toExponential() : String(rounded)).replace("-", "−");
  }

  function range(amounts) {
    const numbers = amounts.filter((amount) => typeof amount === "number");
    if (numbers.length === 0) return [0, 0];
    return [numbers.reduce((a, b) => Math.min(a, b)), numbers.reduce((a, b) => Math.max(a, b))];
  }

  function shade(amount, [low, high]) {
    if (typeof amount !== "number") return "#fff";
    const share = high > low ? (amount - low) / (high - low) : 0.5;
    const merit = 2 * (story.inCosts ? 1 - share : share);
    const from = Math.min(Math.floor(merit), 1);
    const mix = (channel, i) => Math.round(channel + (merit - from) * (SHADES[from + 1][i] - channel));
    return `rgb(${SHADES[from].map(mix)})`;
  }

  const corner = (state) => ({ x: board.places[state][1] * CELL, y: board.places[state][0] * CELL });
  const isIdle = (state) => isGrid && board.idle[state];

  function write(parent, x, y, size, text) {
    const shown = text.length > 14 ? `${text.slice(0, 13)}…` : text;
    const fitting = Math.min(size, (1.65 * CELL) / Math.max(shown.length, 1));
    return add(parent, "text", { x, y, "font-size": fitting }, shown);
  }

  function drawState(svg, state, entry, scale) {
    const { x, y } = corner(state);
    const label = board.labels[state];
    const group = add(svg, "g", { class: "state", tabindex: 0, role: "button", "data-state": state });
    add(group, "title", {}, label);
    const fill = isIdle(state) ? "#cfcfcf" : shade(entry?.[1], scale);
    add(group, "rect", { x, y, width: CELL, height: CELL, fill, stroke: "#999", "stroke-width": 0.5 });
    const middle = x + CELL / 2;
    if (isIdle(state)) {
      write(group, middle, y + 24, 20, board.marks[state]);
      if (entry?.[1]) write(group, middle, y + 48, 12, format(entry[1], 3));
      return;
    }
    if (isGrid) write(group, x + 9, y + 9, 12, board.marks[state]);
    else write(group, middle, y + 10, 11, label).setAttribute("fill", "#444");
    if (!entry) return; // The agent does not know this state at this step.
    const action = actions[entry[0]];
    const actionText = isGrid
      ? write(group, middle, y + 25, 26, board.arrows[action] ?? action)
      : write(group, middle, y + 29, 15, action);
    actionText.setAttribute("font-weight", 700);
    if (entry[1] !== null) write(group, middle, y + 49, 12, format(entry[1], 3));
  }

  function outline(svg, state, inset, look) {
    const { x, y } = corner(state);
    const side = CELL - 2 * inset;
    const box = { x: x + inset, y: y + inset, width: side, height: side, fill: "none" };
    add(svg, "rect", { ...box, ...look, class: "overlay" });
  }

  const firstActions = (frame) => [...new Set(frame.paths.map((path) => path.action))];
  const colourOf = (frame, path) => PATH_COLOURS[firstActions(frame).indexOf(path.action)];

  function drawPathsOnGrid(svg, frame) {
    frame.paths.forEach((path, i) => {
      const shift = CELL * (0.2 + (0.6 * (i + 0.5)) / frame.paths.length); // Keeps them apart.
      const points = [frame.current, ...path.states].map(corner).map(({ x, y }) => [x + shift, y + shift]);
      const look = { stroke: colourOf(frame, path), "stroke-width": 1.8, opacity: 0.75 };
      add(svg, "polyline", { points: points.join(" "), fill: "none", class: "overlay path", ...look });
      const [cx, cy] = points[points.length - 1];
      add(svg, "circle", { cx, cy, r: 2.5, fill: look.stroke, class: "overlay" });
    });
  }

  function drawBoard(frame, selected) {
    const svg = byId("board");
    const view = views[frame.view];
    const [rows, columns] = board.shape;
    const scale = range(board.labels.map((_, state) => (isIdle(state) ? null : view[state]?.[1])));
    svg.replaceChildren();
    svg.setAttribute("viewBox", `-2 -2 ${columns * CELL + 4} ${rows * CELL + 4}`);
    const cellPixels = isGrid ? Math.min(MAX_CELL_PIXELS, MAX_BOARD_PIXELS / rows) : MAX_CELL_PIXELS;
    svg.style.maxWidth = `${columns * cellPixels}px`;
    if (isGrid) add(svg, "rect", { width: columns * CELL, height: rows * CELL, fill: "#4d4d4d" });
    board.labels.forEach((_, state) => drawState(svg, state, view[state], scale));
    if (isGrid) drawPathsOnGrid(svg, frame);
    for (const state of frame.switched) outline(svg, state, 4, { stroke: SWITCHED, "stroke-width": 3 });
    if (frame.current !== null) outline(svg, frame.current, 1, { stroke: CURRENT, "stroke-width": 4 });
    if (selected !== null) {
      outline(svg, selected, 1, { stroke: "#000", "stroke-width": 2, "stroke-dasharray": "5 4" });
    }

    const key = byId("key");
    key.replaceChildren();
    const [worst, best] = (story.inCosts ? [...scale].reverse() : scale).map((end) => format(end, 3));
    if (worst !== best) add(key, "span", {}, `Blue is a ${valueName} of ${worst}, and yellow ${best}.`);
    if (frame.current !== null) add(key, "span", { style: `color: ${CURRENT}` }, "▢ the visited state");
    if (frame.switched.length) add(key, "span", { style: "color: #00785A" }, "▢ just switched");
    add(key, "span", {}, "Click a state for its Q-factors. The keys ← → Home End move the slider.");
  }

  function drawQFactors(frame, state) {
    const table = byId("q-factors");
    table.replaceChildren();
    byId("selected").textContent = state === null ? "" : `Q-factors at ${board.labels[state]}`;
    if (state === null) return;
    const [chosen, , pairs, nLeftOut] = views[frame.view][state] ?? [null, null, [], 0];
    const estimates = state === frame.current ? frame.estimates : {};
    const hasEstimates = Object.keys(estimates).length > 0;
    const known = new Map(pairs.map(([action, q]) => [actions[action], q]));
    const names = [...new Set([...known.keys(), ...Object.keys(estimates)])];
    if (names.length === 0) {
      add(add(table, "tr"), "td", {}, "It has no Q-factors at this step.");
      return;
    }
    const head = add(table, "tr");
    add(head, "th", {}, "Action");
    add(head, "th", {}, story.qTitle + (story.inCosts ? ", as a cost" : ""));
    if (hasEstimates) add(head, "th", {}, "When the agent decided");
    for (const name of names) {
      const row = add(table, "tr", name === actions[chosen] ? { class: "chosen" } : {});
      add(row, "td", {}, name);
      add(row, "td", {}, format(known.get(name), 5));
      if (!hasEstimates) continue;
      const [estimate, error] = Object.hasOwn(estimates, name) ? estimates[name] : [null, null];
      add(row, "td", {}, format(estimate, 5) + (error ? ` ± ${format(error, 2)}` : ""));
    }
    const leftOut = nLeftOut ? ` ${nLeftOut} worse actions are left out.` : "";
    add(table, "caption", {}, `The policy's action is in bold.${leftOut}`);
  }

  function drawRollouts(frame) {
    byId("rollouts").hidden = frame.paths.length === 0;
    const key = byId("rollouts-key");
    const chart = byId("chart");
    key.replaceChildren();
    chart.replaceChildren();
    if (frame.paths.length === 0) return;
    const amount = story.inCosts ? "cost" : "reward";
    key.append(
      "Rollouts from the visited state, simulated for this page as examples. " +
        `A line is the discounted ${amount} so far, after this first action: `,
    );
    firstActions(frame).forEach((action, i) => {
      add(key, "span", { style: `color: ${PATH_COLOURS[i]}; font-weight: 700` }, `— ${action}`);
    });
    const [low, high] = range([0, ...frame.paths.flatMap((path) => path.totals)]);
    const longest = Math.max(...frame.paths.map((path) => path.totals.length));
    const x = (step) => 48 + (264 * step) / longest;
    const y = (total) => 125 - (high > low ? (115 * (total - low)) / (high - low) : 2);
    add(chart, "path", { d: "M48 8V127H314", fill: "none", stroke: "#888" });
    for (const end of new Set([low, high])) {
      add(chart, "text", { x: 44, y: y(end) + 3, "font-size": 10, "text-anchor": "end" }, format(end, 3));
    }
    add(chart, "text", { x: 314, y: 142, "font-size": 10, "text-anchor": "end" }, `${longest} steps ahead`);
    for (const path of frame.paths) {
      const points = [0, ...path.totals].map((total, step) => [x(step), y(total)]).join(" ");
      const look = { stroke: colourOf(frame, path), "stroke-width": 1.3, opacity: 0.8 };
      add(chart, "polyline", { points, fill: "none", class: "path", ...look });
    }
  }

  function show(wanted) {
    position = Math.max(0, Math.min(wanted, frames.length - 1));
    const frame = frames[position];
    const selected = clicked ?? frame.current;
    byId("slider").value = position;
    byId("title").textContent = frame.title;
    byId("notes").replaceChildren();
    for (const note of frame.notes) add(byId("notes"), "li", {}, note);
    drawBoard(frame, selected);
    drawQFactors(frame, selected);
    drawRollouts(frame);
  }

  function select(event) {
    const group = event.target.closest(".state");
    if (!group) return;
    const state = Number(group.dataset.state);
    clicked = state === clicked ? null : state;
    show(position);
    byId("board").querySelector(`[data-state="${state}"]`).focus({ preventScroll: true });
  }

  byId("about").textContent = story.about;
  byId("slider").max = frames.length - 1;
  byId("slider").addEventListener("input", (event) => show(Number(event.target.value)));
  byId("previous").addEventListener("click", () => show(position - 1));
  byId("next").addEventListener("click", () => show(position + 1));
  byId("board").addEventListener("click", select);
  byId("board").addEventListener("keydown", (event) => event.key === "Enter" && select(event));
  document.addEventListener("keydown", (event) => {
    const targets = { ArrowLeft: position - 1, ArrowRight: position + 1, Home: 0, End: Infinity };
    if (event.key in targets && !(event.altKey || event.ctrlKey || event.metaKey)) {
      event.preventDefault(); // Or the slider, if it has the focus, would move twice.
      show(targets[event.key]);
    }
  });
  show(0);
})();
