// The data that frames.py describes, and what the other scripts share. Labels are only ever set as text.
const byId = (id) => document.getElementById(id);
const story = JSON.parse(byId("story").textContent);
const { board, frames, views, actions } = story;
const states = board.labels.map((_, state) => state);
const valueName = story.inCosts ? "cost" : "value";
const rewardName = story.inCosts ? "cost" : "reward";
const PATH_COLOURS = ["#0072B2", "#CC3399", "#222222", "#B87700"];

function add(parent, tag, attributes = {}, text = "") {
  const isSvg = parent instanceof SVGElement;
  const element = isSvg ? document.createElementNS(parent.namespaceURI, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function emptied(id) {
  byId(id).replaceChildren();
  return byId(id);
}

const isNumber = (amount) => typeof amount === "number";

function format(amount, digits) {
  if (amount === null || amount === undefined) return "not known";
  if (!isNumber(amount)) return amount;
  const rounded = Number(amount.toPrecision(digits));
  const isExtreme = rounded !== 0 && (Math.abs(rounded) >= 1e6 || Math.abs(rounded) < 1e-3);
  return (isExtreme ? rounded.toExponential() : String(rounded)).replace("-", "−");
}

function range(amounts) {
  const numbers = amounts.filter(isNumber);
  if (numbers.length === 0) return [0, 0];
  return [numbers.reduce((a, b) => Math.min(a, b)), numbers.reduce((a, b) => Math.max(a, b))];
}

// Returns the function that maps one interval onto another.
function linear([low, high], [from, to]) {
  return (amount) => (high > low ? from + ((to - from) * (amount - low)) / (high - low) : (from + to) / 2);
}

// A state's action, value and Q-factors in a view, or null if the agent does not know it then.
function entryOf(view, state) {
  if (!view[state]) return null;
  const [action, value, pairs, nLeftOut] = view[state];
  const qFactors = new Map(pairs.map(([number, q]) => [actions[number], q]));
  return { action: actions[action], value, qFactors, nLeftOut };
}

// The likeliest outcomes of an action, or null where there is no table.
function termsOf(state, action) {
  const terms = board.terms?.[state][actions.indexOf(action)];
  return terms?.map(([probability, next, reward, discount]) => ({ probability, next, reward, discount })) ?? null;
}

// An action keeps its colour in every frame, if there are enough colours.
function pathColour(frame, action) {
  const coloured = actions.length <= PATH_COLOURS.length ? actions : new Set(frame.paths.map((path) => path.action));
  return PATH_COLOURS[[...coloured].indexOf(action)] ?? PATH_COLOURS[2];
}
