// Draws the selected state's Q-factors, the sum behind one of them, and the simulated paths.
function drawQFactors({ frame, view, selected, action }) {
  const table = emptied("q-factors");
  byId("selected").textContent =
    selected === null ? "Click a state for its Q-factors." : `Q-factors at state ${board.labels[selected]}`;
  if (selected === null) return;
  const entry = entryOf(view, selected);
  const known = entry?.qFactors ?? new Map();
  const estimates = new Map(selected === frame.current ? Object.entries(frame.estimates) : []);
  const columns = new Map();
  if (board.terms || estimates.size === 0) columns.set(story.qTitle, (name) => format(known.get(name), 4));
  const differs = ([name, [q, error]]) => error || (known.has(name) && format(q, 4) !== format(known.get(name), 4));
  if (columns.size === 0 || [...estimates].some(differs)) {
    columns.set("The agent's estimate", (name) => {
      const [q, error] = estimates.get(name) ?? ["", null];
      return format(q, 4) + (error ? ` ± ${format(error, 2)}` : "");
    });
  }
  const names = known.size > 0 && board.terms ? known.keys() : new Set([...known.keys(), ...estimates.keys()]);
  if (known.size + estimates.size === 0) {
    add(add(table, "tr"), "td", {}, "It has no Q-factors at this step.");
    return;
  }
  const [low, high] = range([...known.values()]);
  const head = add(table, "tr");
  for (const title of ["Action", ...columns.keys()]) add(head, "th", {}, title);
  for (const name of names) {
    const row = add(table, "tr", { tabindex: 0, "data-action": name });
    row.classList.toggle("chosen", name === entry?.action);
    row.classList.toggle("open", name === action);
    row.classList.toggle("best", low < high && known.get(name) === (story.inCosts ? low : high));
    add(row, "td", {}, name);
    for (const cell of columns.values()) add(row, "td", {}, cell(name));
  }
  const sentences = ["Bold is the action drawn, and ★ the best."];
  if (story.inCosts) sentences.push("These are costs.");
  if ([...estimates.values()].some(([, error]) => error)) sentences.push("± is a standard error.");
  if (entry?.nLeftOut) sentences.push(`${entry.nLeftOut} more are not shown.`);
  const isEndless = [...known.values()].some((q) => typeof q === "string");
  if (isEndless) sentences.push("∞ is the sum of a run that may never end.");
  if (isEndless && columns.size > 1) sentences.push("An estimate cuts that run off.");
  if (frame.has_sums) sentences.push("Click a row for its sum.");
  add(table, "caption", {}, sentences.join(" "));
}

function drawSum({ frame, view, selected, action }) {
  const sum = emptied("sum");
  const terms = frame.has_sums && selected !== null ? termsOf(selected, action) : null;
  if (terms === null) return;
  const nameOf = (state) => (board.kind === "grid" ? board.numbers[state] : board.labels[state]);
  const q = entryOf(view, selected).qFactors.get(action);
  const later = frame.later_values ? " with one step less" : "";
  add(sum, "p", {}, `Q(${nameOf(selected)}, ${action}) = ${format(q, 4)}`).style.fontWeight = 600;
  add(sum, "p", { class: "aside" }, `The sum of probability × (${rewardName} + γ × next ${valueName}${later}):`);
  const table = add(sum, "table");
  const addTerm = (text, aside) => {
    const row = add(table, "tr");
    add(row, "td", {}, `${table.rows.length === 1 ? "=" : "+"} ${text}`);
    add(row, "td", { class: "aside" }, aside);
  };
  let [otherChance, otherAmount] = [1, Number(q)];
  for (const { probability, next, reward, discount } of terms) {
    const ends = discount === null;
    const value = ends ? 0 : (frame.later_values?.[next] ?? view[next][1]);
    const future = ends ? "" : ` + ${format(discount, 4)} × ${format(value, 4)}`;
    addTerm(`${format(probability, 4)} × (${format(reward, 4)}${future})`, ends ? "ends" : `to ${nameOf(next)}`);
    otherChance -= probability;
    otherAmount -= probability * (reward + (discount ?? 0) * value);
  }
  if (otherChance > 1e-4) {
    addTerm(Number.isFinite(otherAmount) ? format(otherAmount, 3) : "…", `other outcomes, ${format(otherChance, 2)} in all`);
  }
}

function drawRollouts({ frame, selected }) {
  const distinct = new Set(frame.paths.map((path) => String(path.totals)));
  byId("rollouts").hidden = distinct.size < 2 || selected !== frame.current;
  const [key, chart] = [emptied("rollouts-key"), emptied("chart")];
  if (byId("rollouts").hidden) return;
  key.append(`Example rollouts, simulated for this page: the discounted ${rewardName} so far, after`);
  for (const action of new Set(frame.paths.map((path) => path.action))) {
    add(key, "b", { style: `color: ${pathColour(frame, action)}` }, ` ${action} `);
  }
  const totals = range([0, ...frame.paths.flatMap((path) => path.totals)]);
  const longest = Math.max(...frame.paths.map((path) => path.totals.length));
  const [x, y] = [linear([0, longest], [56, 436]), linear(totals, [74, 8])];
  const look = { "font-size": 13, "text-anchor": "end" };
  add(chart, "path", { d: "M56 4V78H438", fill: "none", stroke: "#888" });
  for (const end of new Set(totals)) add(chart, "text", { x: 52, y: y(end) + 4, ...look }, format(end, 3));
  add(chart, "text", { x: 438, y: 93, ...look }, `${longest} steps ahead`);
  for (const path of frame.paths) {
    const points = [0, ...path.totals].map((total, step) => [x(step), y(total)]).join(" ");
    add(chart, "polyline", { points, fill: "none", stroke: pathColour(frame, path.action), opacity: 0.8, class: "path" });
  }
}
