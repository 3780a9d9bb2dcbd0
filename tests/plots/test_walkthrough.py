"""The page to step through: its data, and its behaviour in a real browser."""

import json
import re
import shutil

import gymnasium as gym
import numpy as np
import pytest
from playwright.sync_api import sync_playwright
from problems import COUNTEREXAMPLE
from typer.testing import CliRunner

import onlinepi_gym as opi
from onlinepi_gym import OnlinePIAgent
from onlinepi_gym.cli.app import app

NO_NETWORK = [
    *("--disable-background-networking", "--disable-component-update"),
    *("--disable-sync", "--disable-quic"),
]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("There is no chromium on the PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=NO_NETWORK)


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a page offline. It may raise no error, and load no other file."""
    faults = []
    page = browser.new_page(offline=True, viewport={"width": 1280, "height": 720})
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda asked: asked.url.endswith("page.html") or faults.append(asked.url))

    def open_page(html):
        (tmp_path / "page.html").write_text(html, encoding="utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        return page

    yield open_page
    page.close()
    assert not faults


def report(tmp_path, *arguments):
    result = CliRunner().invoke(app, [*arguments, "--report", str(tmp_path / "report.html")])
    assert result.exit_code == 0, result.output
    return (tmp_path / "report.html").read_text(encoding="utf-8")


def story_of(html):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', html)[1])


def rows(page):
    return [row.locator("td").all_inner_texts() for row in page.locator("#q-factors tr").all()[1:]]


def shown(page, state):
    return page.locator(f'[data-state="{state}"] text').all_text_contents()


def test_the_keys_the_slider_and_a_click(opened):
    agent = OnlinePIAgent(COUNTEREXAMPLE, q_factors="exact", exploration=lambda context, x: [2])
    page = opened(opi.step_through(agent, 3).html)
    assert shown(page, 2) == ["3", "loop", "100"]
    assert "Switch μ(3) from loop to cross" in page.inner_text("#notes")
    page.click('[data-state="2"]')
    assert rows(page) == [["loop", "100"], ["cross", "4.263"]]
    page.keyboard.press("ArrowRight")
    assert shown(page, 2) == ["3", "cross", "4.26"]
    assert rows(page) == [["loop", "13.84"], ["cross", "4.263"]]
    page.keyboard.press("End")
    assert page.inner_text("#title") == "After 3 steps"
    page.fill("#slider", "1")
    page.keyboard.press("ArrowLeft")
    assert page.inner_text("#title") == "Step 0"


def test_play_runs_to_the_end_and_a_key_pauses_it(opened):
    page = opened(opi.step_through("OnlinePI/RiverSwim-v0").html)
    page.clock.install()
    page.clock.pause_at(2e9)
    page.click("#play")
    page.clock.run_for(2_000)
    assert (page.input_value("#slider"), page.inner_text("#play")) == ("2", "Pause")
    page.keyboard.press("ArrowLeft")
    page.clock.run_for(2_000)
    assert (page.input_value("#slider"), page.inner_text("#play")) == ("1", "Play")
    page.click("#play")
    page.clock.run_for(20_000)
    assert (page.input_value("#slider"), page.inner_text("#play")) == ("6", "Play")


@pytest.mark.parametrize(
    "options", [{}, {"lookahead": 2}, {"exploration": "uniform"}], ids=["plain", "ahead", "extra"]
)
def test_a_frames_true_and_estimated_q_factors_are_of_one_moment(options):
    """Exact estimates must be the true Q-factors, also at steps that switch."""
    agent = OnlinePIAgent("OnlinePI/Inventory-v0", q_factors="exact", seed=0, **options)
    story = story_of(opi.step_through(agent, 12).html)
    assert any(frame["switched"] for frame in story["frames"])
    for frame in story["frames"][:-1]:
        _, _, pairs, _ = story["views"][frame["view"]][frame["current"]]
        true = {story["actions"][action]: q for action, q in pairs}
        estimates = {action: q for action, (q, _) in frame["estimates"].items()}
        assert len(shared := true.keys() & estimates.keys()) >= min(len(true), 6)
        assert [estimates[u] for u in shared] == pytest.approx([true[u] for u in shared])


def test_a_clicked_q_factor_is_written_out_as_its_sum(opened):
    page = opened(opi.step_through("OnlinePI/TwoState-v0", start=[0, 1]).html)
    page.click('[data-state="0"]')
    page.click('[data-action="u2"]')
    assert page.inner_text("#sum p >> nth=0") == "Q(1, u2) = 23.41"
    assert page.locator("#sum td").all_inner_texts() == [
        *("= 0.75 × (0.5 + 0.9 × 25.91)", "to 2"),
        *("+ 0.25 × (0.5 + 0.9 × 24.09)", "to 1"),
    ]


def test_the_sum_of_a_stage_has_the_next_stages_values(opened, tmp_path):
    page = opened(report(tmp_path, "solve", "CliffWalking-v1", "--horizon", "5", "--gamma", "1"))
    page.fill("#slider", "2")
    page.click('[data-state="0"]')
    assert shown(page, 0)[-1] == "−3"
    assert page.inner_text("#sum td >> nth=0") == "= 1 × (−1 + 1 × −2)"


def test_a_value_keeps_its_colour_from_frame_to_frame(opened):
    frames = [[1, 2], [1, 0], [-5, 1]]
    page = opened(opi.step_through("OnlinePI/TwoState-v0", frames=frames).html)
    colours = {}
    for values in frames:
        for state, value in enumerate(values):
            fill = page.get_attribute(f'[data-state="{state}"] circle', "fill")
            assert colours.setdefault(value, fill) == fill
        page.keyboard.press("ArrowRight")
    assert len(set(colours.values())) == 4


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("OnlinePI/Gambler-v0", "line"),
        ("OnlinePI/Inventory-v0", "line"),
        (COUNTEREXAMPLE, "graph"),
        ("FrozenLake-v1", "grid"),
        ("OnlinePI/JacksCarRental-v0", "map"),
        ("OnlinePI/Garnet-v0", "rows"),
    ],
)
def test_a_problem_is_drawn_in_its_own_shape(name, kind):
    assert story_of(opi.step_through(name).html)["board"]["kind"] == kind


def test_taxi_is_its_map_for_the_present_errand(opened, tmp_path):
    html = report(tmp_path, "run", "Taxi-v4", "--steps", "5")
    page, story = opened(html), story_of(html)
    row, column, passenger, goal = gym.make("Taxi-v4").unwrapped.decode(
        story["frames"][0]["current"]
    )
    errand = f"The passenger is at {'RGYB'[passenger]}, bound for {'RGYB'[goal]}"
    assert page.inner_text("#layer option:checked") == errand
    assert page.locator(".state").count() == 25
    assert story["board"]["places"][story["frames"][0]["current"]] == [row, column]
    assert story["board"]["walls"] == [[0, 1], [1, 1], [3, 0], [3, 2], [4, 0], [4, 2]]
    assert "Each state over time" not in html
    stepper = page.locator("#walkthrough").bounding_box()
    assert stepper["y"] + stepper["height"] <= 720


def test_a_report_gives_one_count_and_says_what_it_wrote(tmp_path):
    path = tmp_path / "gambler.html"
    arguments = ["solve", "OnlinePI/Gambler-v0", "--method", "value_iteration"]
    result = CliRunner().invoke(app, [*arguments, "--report", str(path)])
    assert "part 1 of 2: Step by step" in result.stderr
    assert f"Wrote the report to {path}" in result.stderr
    assert not re.search("policy iteration|Iterations", result.stdout + path.read_text("utf-8"))
    assert "only that can bound its error" in CliRunner().invoke(app, arguments).stdout


def test_a_report_has_no_scatter_over_numbers_that_mean_nothing(tmp_path):
    assert "<img" not in report(tmp_path, "solve", "OnlinePI/Garnet-v0")


def test_own_frames_may_be_values_q_factors_or_iterates():
    """The generator changes its array in place, as a student's does."""

    def own():
        values = np.zeros(2)
        yield values
        values -= 10
        yield values
        yield [[-1, -2], [-4, -3]]
        yield next(opi.iterates("OnlinePI/TwoState-v0", "policy_iteration", [0, 1]))

    story = story_of(opi.step_through("OnlinePI/TwoState-v0", frames=own()).html)
    views = [story["views"][frame["view"]] for frame in story["frames"]]
    assert [[entry[1] for entry in view] for view in views] == [
        *([0, 0], [10, 10], [1, 3], [24.091, 25.909])
    ]
    assert [q for _, q in views[1][0][2]] == [11, 9.5]
    assert [story["actions"][view[0][0]] for view in views] == ["u2", "u2", "u1", "u1"]
    assert [frame["has_sums"] for frame in story["frames"]] == [True, True, False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frames": []}, "frames is empty"),
        ({"frames": [[0, 0], [1, 2, 3]]}, r"Frame 2 has the shape \(3,\)"),
        ({"frames": np.zeros(2)}, "each of the frames is a vector of 2 values"),
        ({"frames": [[[0, 0], [np.nan, 0]]]}, "Frame 1 has nan at state 1, action 0"),
        ({"frames": [[0, 0]], "method": "value_iteration"}, "leave out"),
        ({"method": "policy_evaluation"}, "frames="),
    ],
)
def test_wrong_frames_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        opi.step_through("OnlinePI/TwoState-v0", **options)


def test_the_report_of_value_iteration_shows_the_textbooks_numbers(opened, tmp_path):
    arguments = ("solve", "OnlinePI/SuttonGridworld-v0", "--method", "value_iteration")
    page = opened(report(tmp_path, *arguments))
    assert [shown(page, state)[-1] for state in range(3)] == ["0", "10", "0"]
    page.click("#next")
    assert shown(page, 0)[-2:] == ["→", "9"]
    page.keyboard.press("End")
    assert [shown(page, state)[-1] for state in range(3)] == ["22", "24.4", "22"]


def test_rollouts_are_drawn_in_a_notebooks_frame(opened):
    agent = OnlinePIAgent("FrozenLake-v1", q_factors="monte_carlo", seed=0)
    frame = opened(opi.step_through(agent, 2)._repr_html_()).frame_locator("iframe")
    frame.locator("#next").click()
    assert frame.locator("#chart .path").count() == 12
    assert frame.locator("#board .path").count() == 3
    assert frame.locator("#board .state ~ .path").count() == 0  # No path lies over an arrow.


def test_labels_stay_text(opened):
    labels = ["</script><script>alert(1)</script>", "<img src=x onerror=alert(2)>"]
    names = {"state_labels": labels, "action_labels": labels, "axes": "state,action,next"}
    mdp = opi.FiniteMDP.from_arrays([np.eye(2)] * 2, [[0, 1]] * 2, gamma=0.5, **names)
    page = opened(opi.step_through(OnlinePIAgent(opi.FiniteMDPEnv(mdp), seed=0), 3).html)
    page.click('[data-state="0"]')
    assert [row[0] for row in rows(page)] == labels
    assert page.locator("img").count() == 0


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "Blackjack-v1", "--steps", "40"),
        ("run", "CliffWalking-v1", "--steps", "30", "--gamma", "1"),
        ("solve", "OnlinePI/Inventory-v0", "--horizon", "3"),
    ],
    ids=lambda arguments: arguments[1],
)
def test_every_frame_of_a_report_draws(opened, tmp_path, arguments):
    step_through_every_frame(opened(report(tmp_path, *arguments)))


def test_every_frame_of_a_fitted_policy_draws(opened):
    agent = OnlinePIAgent("OnlinePI/LostSales-v0", base_policy="env", seed=0)
    step_through_every_frame(opened(opi.step_through(agent, 3).html))


def step_through_every_frame(page):
    for _ in range(int(page.get_attribute("#slider", "max"))):
        page.keyboard.press("ArrowRight")
    page.locator(".state").first.click()
    assert page.inner_text("#selected").startswith("Q-factors at")
    assert not re.search("NaN|undefined|null", page.inner_text("#walkthrough"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("FrozenLake-v1", {}),
        ("FrozenLake-v1", {"q_factors": "monte_carlo"}),
        ("Blackjack-v1", {"q_factors": opi.MonteCarlo(8)}),
        ("CartPole-v1", {}),
    ],
)
def test_recording_leaves_the_run_as_it_is(name, options):
    plain, recorded = (OnlinePIAgent(name, seed=0, **options) for _ in range(2))
    opi.step_through(recorded, 6)
    plain.learn(6)
    assert (recorded.history, recorded.simulator_calls) == (plain.history, plain.simulator_calls)


def test_a_path_follows_its_action_and_then_the_policy():
    env = gym.make("OnlinePI/Gridworld-v0", map=["S..G"], gamma=0.5)
    agent = OnlinePIAgent(env, q_factors="exact", base_policy=[2] * 4, update_policy=False)
    paths = story_of(opi.step_through(agent, 1).html)["frames"][0]["paths"]
    by_action = {path["action"]: (path["states"], path["totals"]) for path in paths}
    assert by_action["right"] == ([1, 2], [0, 0, 0.25])
    assert by_action["left"] == ([0, 1, 2], [0, 0, 0, 0.125])


def test_a_long_run_on_a_large_table_stays_small_and_ends_at_its_policy():
    agent = OnlinePIAgent("Taxi-v4", seed=0)
    html = opi.step_through(agent, 5_000).html
    story = story_of(html)
    last = story["frames"][-1]
    assert len(html) < 1_500_000
    assert last["title"].startswith("After 5,000 steps")
    names = ["south", "north", "east", "west", "pickup", "dropoff"]
    actions = [story["actions"][entry[0]] for entry in story["views"][last["view"]]]
    assert actions == [names[action] for action in agent.policy]


def test_a_report_on_an_env_with_no_table_has_figures_and_no_excuses(tmp_path):
    html = report(tmp_path, "run", "toy_envs:Corridor", "--steps", "100")
    assert re.findall('<img alt="(.*?)"', html) == [
        "The policy",
        "Returns over time",
    ]
    assert "plot_" not in html
    assert "online-pi: on-line policy iteration, with pooled Q-factors" in html
    assert "The set X is the states" in html


def test_a_note_has_no_numbers_from_after_the_frames_moment():
    options = {"q_factors": "exact", "exploration": "uniform", "seed": 2}
    frames = story_of(opi.step_through(OnlinePIAgent(COUNTEREXAMPLE, **options), 4).html)["frames"]
    assert frames[0]["notes"][1] == "Extra states that keep their action: 2."
    assert "Q_μ(3, cross) = 4.263 < 100" in frames[2]["notes"][1]
    assert frames[3]["notes"][1].endswith("after another: 1 to cross.")


def test_a_frame_that_is_hidden_at_first_is_drawn_when_it_shows(opened):
    page = opened(f"<div hidden>{opi.step_through(COUNTEREXAMPLE)._repr_html_()}</div>")
    page.evaluate("document.querySelector('div').hidden = false")
    assert page.frame_locator("iframe").locator(".state").first.bounding_box()["width"] > 40


def test_a_large_grid_is_cut_to_the_cells_near_its_start():
    env = gym.make("OnlinePI/Gridworld-v0", map=["G" + "." * 699, "." * 699 + "S"])
    board = story_of(opi.step_through(env, frames=[np.zeros(1_400)]).html)["board"]
    assert (board["kind"], board["shape"]) == ("grid", [2, 301])
    assert (board["numbers"][-1], board["places"][-1]) == (1_399, [1, 300])
