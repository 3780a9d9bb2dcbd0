// Draws a small model as its graph.
const MAX_STATES_WITH_OTHERS = 4; // In a larger graph, the other actions get no edges.

// Returns 21 points of a cubic Bézier curve, from its start to its end.
function pointsAlong(controls) {
  return Array.from({ length: 21 }, (_, i) => {
    const t = i / 20;
    const weights = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t ** 2 * (1 - t), t ** 3];
    return [0, 1].map((axis) => controls.reduce((sum, point, k) => sum + weights[k] * point[axis], 0));
  });
}

// A label goes to the first place along its edge that is clear of the others, or else to the clearest.
function labelEdge(svg, curve, curves) {
  const { along, stroke, label, isLoop } = curve;
  const width = 9 * label.length;
  const others = curves.filter((other) => other !== curve).flatMap((other) => other.along);
  const room = ([x, y]) => Math.min(1, ...others.map(([a, b]) => Math.hypot((a - x) / (width / 2 + 8), (b - y) / 20)));
  const places = isLoop ? [along[10]] : along.slice(6, 15);
  const [x, y] = places.reduce((best, place) => (room(place) > room(best) ? place : best));
  add(svg, "rect", { x: x - width / 2, y: y - 9, width, height: 18, fill: "#fff" });
  write(svg, x, y, 15, label, { fill: stroke }, Infinity);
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

  const curves = [];

  // An edge bends to its left.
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
    curves.push({ along: pointsAlong(points), stroke, label, isLoop: from === to });
  }

  // Each pair of states gets one edge: of the open row, or else of the policy, or else of another action.
  const edges = states.flatMap((state) => {
    const { action: own, qFactors } = entryOf(scene.view, state);
    const isSelected = state === scene.selected;
    const others = states.length <= MAX_STATES_WITH_OTHERS ? qFactors.keys() : [];
    const byNext = new Map();
    for (const action of new Set([...(isSelected ? [scene.action] : []), own, ...others])) {
      for (const { next, probability, reward, discount } of termsOf(state, action) ?? []) {
        if (next === null || (discount === null && next === state)) continue; // Ending in place is no loop.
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
  for (const curve of curves.filter(({ label }) => label)) labelEdge(svg, curve, curves);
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
