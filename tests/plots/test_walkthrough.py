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
    page = browser.new_page(offline=True)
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
    page.click('[data-state="2"]')
    assert rows(page) == [["loop", "100"], ["cross", "4.2632"]]
    page.keyboard.press("ArrowRight")
    assert shown(page, 2) == ["3", "cross", "4.26"]
    assert "Switch μ(3) from loop to cross" in page.inner_text("#notes")
    assert rows(page) == [["loop", "13.837"], ["cross", "4.2632"]]
    page.keyboard.press("End")
    assert page.inner_text("#title").startswith("Step 2,")
    page.fill("#slider", "1")
    page.keyboard.press("ArrowLeft")
    assert page.inner_text("#title") == "Before step 0"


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
    assert frame.locator("#board .path").count() == frame.locator("#chart .path").count() == 12


def test_labels_stay_text(opened):
    labels = ["</script><script>alert(1)</script>", "<img src=x onerror=alert(2)>"]
    names = {"state_labels": labels, "action_labels": labels, "axes": "state,action,next"}
    mdp = opi.FiniteMDP.from_arrays([np.eye(2)] * 2, [[0, 1]] * 2, gamma=0.5, **names)
    page = opened(opi.step_through(OnlinePIAgent(opi.FiniteMDPEnv(mdp), seed=0), 3).html)
    page.keyboard.press("End")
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
    paths = story_of(opi.step_through(agent, 1).html)["frames"][1]["paths"]
    by_action = {path["action"]: (path["states"], path["totals"]) for path in paths}
    assert by_action["right"] == ([1, 2], [0, 0, 0.25])
    assert by_action["left"] == ([0, 1, 2], [0, 0, 0, 0.125])


def test_a_long_run_on_a_large_table_stays_small_and_ends_at_its_policy():
    agent = OnlinePIAgent("Taxi-v4", seed=0)
    html = opi.step_through(agent, 5_000).html
    story = story_of(html)
    last = story["frames"][-1]
    assert len(html) < 1_500_000
    assert last["title"].startswith("Step 4,999,")
    names = ["south", "north", "east", "west", "pickup", "dropoff"]
    actions = [story["actions"][entry[0]] for entry in story["views"][last["view"]]]
    assert actions == [names[action] for action in agent.policy]


def test_a_report_on_an_env_with_no_table_has_figures_and_no_excuses(tmp_path):
    html = report(tmp_path, "run", "toy_envs:Corridor", "--steps", "60")
    assert re.findall('<img alt="(.*?)"', html) == [
        "The policy",
        "Returns over time",
        "Switches over time",
    ]
    assert "plot_" not in html
    assert "online-pi: on-line policy iteration, with pooled Q-factors" in html
    assert "The set X is the states" in html
