"""The marking of the exercises: a student's slip gets the hint that names it."""

import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import onlinepi_gym as opi
from onlinepi_gym.lessons import check

LESSONS = Path(__file__).parent.parent / "docs/lessons"
SOLUTIONS = (LESSONS / "solutions.md").read_text()
NAMES = {"1.3": "value_iteration", "2.3": "rollout_control", "2.4": "online_policy_iteration"}


def solution(exercise, old="", new=""):
    """The published solution, with a slip written into it."""
    names = {"np": np}
    for number in dict.fromkeys(["2.3", exercise]):
        code = re.search(rf"Exercise {number}\n\n```python\n(.*?)```", SOLUTIONS, re.DOTALL)[1]
        assert number != exercise or old in code
        exec(code.replace(old, new) if number == exercise else code, names)
    return names[NAMES[exercise]]


@pytest.mark.parametrize(
    ("exercise", "old", "new", "verdict"),
    [
        *((exercise, "", "", "Correct") for exercise in NAMES),
        ("1.3", "return found", "return ...", "Not answered"),
        ("1.3", "return found", "pass", "returned nothing"),
        ("1.3", "return found", "return J", "a list of 6 arrays, each with 5"),
        ("1.3", "return found", "return [-J for J in found]", "not their negatives"),
        ("1.3", ".min(", ".max(", "sign is wrong"),
        ("1.3", "alpha * P", "P", "discount is missing"),
        ("1.3", "alpha * P", "0.9 * P", "not 0.9 in every"),
        ("1.3", "(g + alpha * P @ J)", "alpha * (g + P @ J)", "counts in full"),
        ("1.3", "found = []", "found = [J]", "one entry too many"),
        ("1.3", "J = (g", "J[:] = (g", "Append copies"),
        ("1.3", "axis=1", "axis=0", "5 states and 3 controls, the line .* raised ValueError"),
        ("1.3", "np.zeros", "np.ones", "first goes wrong in array 1"),
        (
            "1.3",
            "J = (g + alpha * P @ J).min(axis=1)",
            "J = J.copy()\n        for x in range(len(J)): J[x] = min(g[x] + alpha * P[x] @ J)",
            "Gauss-Seidel",
        ),
        ("2.3", ".argmin()", ".argmax()", "sign is wrong"),
        ("2.3", ".argmin()", ".min()", "Return the control"),
        ("2.3", "g[x] + alpha * P[x]", "g[x] + P[x]", "discount is missing"),
        ("2.3", "g[x] + alpha * P[x] @ J", "g[x]", "cost g of one step"),
        ("2.3", "alpha * P", "0.9 * P", "not 0.9 in every"),
        ("2.4", "Q.min() < Q[policy[x]] - 1e-9", "True", "only ties"),
        ("2.4", "policy.copy()", "policy", "Append copies"),
        ("2.4", "step(x, policy[x])", "step(x, Q.argmin())", "policy's own control"),
        ("2.4", "step(x, policy[x])", "step(policy[x], x)", "the line .* raised IndexError"),
        ("2.4", "Q.min() <", "Q.max() <", "never changes"),
        ("1.3", "min(axis=1)", "min(axis=1).astype(int)", "array of integers"),
        ("1.3", "(g + alpha * P @ J).min", "(g + P @ J).max", "sign is wrong.*discount is missing"),
        ("2.4", "x = step(", "step(", "never moves"),
        ("2.4", "step(x, policy[x])", "step(x, Q.argmax())", "first goes wrong"),
        (
            "2.4",
            "    for _ in range(count):\n        Q = q_factors(P, g, alpha, policy, x)",
            "    base = policy.copy()\n    for _ in range(count):\n"
            "        Q = q_factors(P, g, alpha, base, x)",
            "as rollout does",
        ),
    ],
)
def test_an_algorithm_is_marked_on_unseen_problems(exercise, old, new, verdict, capsys):
    check(exercise, solution(exercise, old, new))
    assert re.search(verdict, capsys.readouterr().out)


def test_the_solutions_agree_with_the_package():
    mdp = gym.make("OnlinePI/MachineReplacement-v0").unwrapped.mdp
    transitions, rewards = mdp.to_arrays()
    problem = transitions, -rewards, mdp.gamma
    for own, iterate in zip(
        solution("1.3")(*problem, 5), opi.iterates(mdp, "value_iteration"), strict=False
    ):
        assert own == pytest.approx(iterate.costs)
    agent = opi.OnlinePIAgent(opi.FiniteMDPEnv(mdp), q_factors="exact", exploration=None)
    visited = [0, 7, 5, 3, 7, 2, 4, 0]
    later = iter(visited[1:])
    found = solution("2.4")(*problem, np.zeros(8, int), 0, lambda x, u: next(later), 7)
    for state, policy in zip(visited, found, strict=False):
        agent.act(state)
        assert agent.policy.tolist() == policy.tolist()
    assert agent.n_switches > 1


@pytest.mark.parametrize(
    ("exercise", "answer", "verdict"),
    [
        ("1.1", [[-24.09, -23.41], [-23.09, -25.91]], "sign is wrong"),
        ("1.2", 63, "Correct"),
        ("1.2", 62, "one too few"),
        ("1.2", 40, "optimal ones"),
        ("1.2", "many", "Give one number"),
        ("3.1", 0.53, "discount the cost of state 3"),
        ("3.1", 0.58, "Correct"),
        ("3.1", 0.59, "Not quite"),
        ("6.1", lambda x: max(min(29 - x.sum(axis=-1), 5), 0), "use np.clip"),
        ("4.2", 21, "square root"),
        ("6.1", lambda x: np.clip(29 - x.sum(axis=-1), 0, 5), "Correct"),
        ("6.1", lambda x: np.clip(30 - x.sum(axis=-1), 0, 6), "Correct"),
        ("6.1", lambda x: np.minimum(29 - x.sum(axis=-1), 5), "cannot be negative"),
        ("6.1", lambda x: np.clip(29 - x.sum(), 0, 5), "axis=-1"),
    ],
)
def test_a_wrong_answer_gets_a_hint_about_its_mistake(exercise, answer, verdict, capsys):
    check(exercise, answer)
    assert verdict in capsys.readouterr().out


def test_lesson_3_draws_its_trap_some_steps_in():
    lesson = (LESSONS / "3-local-optima.ipynb").read_text()
    seed = int(re.search(r'exploration=\\"uniform\\", seed=(\d+)', lesson)[1])
    options = {"q_factors": "exact", "exploration": "uniform", "seed": seed}
    agent = opi.OnlinePIAgent("OnlinePI/Counterexample-v0", **options).learn(6)
    assert [(switch.step, switch.state) for switch in agent.history] == [(2, 2), (3, 1), (3, 0)]
