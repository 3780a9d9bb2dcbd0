// Moves through the frames, by the buttons, the slider and the keys.
const FRAME_MILLISECONDS = frames.length > 40 ? 400 : 1000;

let position = 0;
let clickedState = null; // Until a state is clicked, the page follows the run.
let clickedAction = null;
let chosenLayer = null;
let player = null;

function show(wanted) {
  position = Math.max(0, Math.min(wanted, frames.length - 1));
  const frame = frames[position];
  const view = views[frame.view];
  const selected = clickedState ?? frame.current;
  const entry = selected === null ? null : entryOf(view, selected);
  const action = entry?.qFactors.has(clickedAction) ? clickedAction : entry?.action;
  const followed = selected ?? frames[position - 1]?.current ?? board.start ?? 0;
  const layer = chosenLayer ?? board.layers?.[followed] ?? 0;
  byId("slider").value = position;
  byId("layer").value = layer;
  byId("title").textContent = frame.title;
  const notes = emptied("notes");
  for (const note of frame.notes) add(notes, "li", {}, note);
  for (const draw of [drawBoard, drawQFactors, drawSum, drawRollouts]) draw({ frame, view, selected, action, layer });
}

function pause() {
  clearInterval(player);
  player = null;
  byId("play").textContent = "Play";
}

function play() {
  if (position === frames.length - 1) show(0);
  byId("play").textContent = "Pause";
  player = setInterval(() => {
    show(position + 1);
    if (position === frames.length - 1) pause();
  }, FRAME_MILLISECONDS);
}

function go(wanted) {
  pause();
  show(wanted);
}

// Calls `choose` with the element that was clicked or entered, and gives its new copy the focus.
function onChoice(id, selector, choose) {
  const handle = (event) => {
    const element = event.target.closest(selector);
    if (!element) return;
    const place = [...byId(id).querySelectorAll(selector)].indexOf(element);
    choose(element);
    show(position);
    byId(id).querySelectorAll(selector)[place]?.focus({ preventScroll: true });
  };
  byId(id).addEventListener("click", handle);
  byId(id).addEventListener("keydown", (event) => event.key === "Enter" && handle(event));
}

onChoice("board", ".state", (element) => {
  const state = Number(element.dataset.state);
  clickedState = state === clickedState ? null : state;
  clickedAction = null;
});
onChoice("q-factors", "[data-action]", (element) => (clickedAction = element.dataset.action));
if (board.layerNames) {
  byId("layer").hidden = false;
  board.layerNames.forEach((name, value) => add(byId("layer"), "option", { value }, name));
  byId("layer").addEventListener("change", (event) => {
    chosenLayer = Number(event.target.value);
    if (chosenLayer === board.layers[frames[position].current]) chosenLayer = null;
    clickedState = null;
    show(position);
  });
}
byId("about").textContent = story.about;
byId("slider").max = frames.length - 1;
byId("slider").addEventListener("input", (event) => go(Number(event.target.value)));
byId("previous").addEventListener("click", () => go(position - 1));
byId("next").addEventListener("click", () => go(position + 1));
byId("play").addEventListener("click", () => (player === null ? play() : pause()));
document.addEventListener("keydown", (event) => {
  const targets = { ArrowLeft: position - 1, ArrowRight: position + 1, Home: 0, End: Infinity };
  if (event.key in targets && !(event.altKey || event.ctrlKey || event.metaKey)) {
    event.preventDefault(); // Or the slider, if it has the focus, would move twice.
    go(targets[event.key]);
  }
});
// In a frame of another page, the board may get its size only after this script has run.
new ResizeObserver(() => show(position)).observe(byId("left"));
drawKey(); // It comes first, as the board takes the room that is left.
show(0);
