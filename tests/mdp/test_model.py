import subprocess
import sys

import gymnasium as gym
import mdptoolbox.mdp
import numpy as np
import pytest
import scipy.sparse as sp
from problems import brute_force, random_arrays, same_model, stock_model
from quantecon.markov import DiscreteDP

from onlinepi_gym import FiniteMDP, evaluate, solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

P, R = random_arrays(0, 5, 3)
BEST = brute_force(P, R, 0.9)
BY_OUTCOME = np.broadcast_to(R[:, :, None], P.shape)
BY_ACTION = [sp.csr_matrix(P[:, a]) for a in range(3)]


@pytest.mark.parametrize(
    ("transitions", "rewards", "axes"),
    [
        (P, R, None),
        (P.tolist(), R.tolist(), None),
        (P, BY_OUTCOME, None),
        (P.transpose(1, 0, 2), R, None),
        (P.transpose(1, 0, 2), BY_OUTCOME.transpose(1, 0, 2), None),
        (P.transpose(2, 0, 1), BY_OUTCOME.transpose(2, 0, 1), None),
        (P.transpose(0, 2, 1), R, None),
        (P.transpose(0, 2, 1).astype(np.float32), BY_OUTCOME.transpose(0, 2, 1), None),
        (sp.coo_array(P.transpose(0, 2, 1)), sp.coo_array(BY_OUTCOME.transpose(0, 2, 1)), None),
        (P.transpose(1, 2, 0), R, "action, next, state"),
        (BY_ACTION, R, None),
        (np.array(BY_ACTION, dtype=object), sp.csr_matrix(R), None),
        (BY_ACTION, [sp.csr_matrix(BY_OUTCOME[:, a]) for a in range(3)], None),
        (sp.coo_array(P), R, None),
        (sp.csr_array(P.reshape(15, 5)), R, "state,action,next"),
        (sp.vstack(BY_ACTION), R, "action,state,next"),
    ],
)
def test_every_convention_gives_the_same_values(transitions, rewards, axes):
    mdp = FiniteMDP.from_arrays(transitions, rewards, gamma=0.9, axes=axes)
    assert np.allclose(solve(mdp).values, BEST)


def test_rewards_by_state():
    mdp = FiniteMDP.from_arrays(P, R[:, 0], gamma=0.9)
    assert np.allclose(solve(mdp).values, brute_force(P, R[:, [0, 0, 0]], 0.9))


def test_each_way_to_forbid_an_action():
    mask = np.ones((5, 3), bool)
    mask[[0, 3], solve(FiniteMDP.from_arrays(P, R, gamma=0.9)).policy[[0, 3]]] = False
    expected = brute_force(P, np.where(mask, R, -1e9), 0.9)
    zeroed, barred = P * mask[:, :, None], np.where(mask, R, -np.inf)
    states, actions = (index[::-1] for index in np.nonzero(mask))
    for mdp in [
        FiniteMDP.from_arrays(P, R, gamma=0.9, action_mask=mask),
        FiniteMDP.from_arrays(zeroed, barred, gamma=0.9),
        FiniteMDP.from_arrays(P, costs=-barred, gamma=0.9),
        FiniteMDP.from_arrays(zeroed.transpose(2, 0, 1), R, gamma=0.9),
        FiniteMDP.from_arrays(zeroed.transpose(0, 2, 1), barred, gamma=0.9),
        FiniteMDP.from_arrays(zeroed.transpose(0, 2, 1), R, gamma=0.9, action_mask=mask),
        FiniteMDP.from_pairs(
            states, actions, sp.csr_matrix(P[states, actions]), R[states, actions], gamma=0.9
        ),
    ]:
        assert np.array_equal(mdp.action_mask, mask)
        assert np.allclose(solve(mdp).values, expected)


def test_an_ambiguous_shape_asks_for_axes():
    with pytest.raises(ValueError, match=r"ambiguous.*axes="):
        FiniteMDP.from_arrays(*random_arrays(0, 3, 3), gamma=0.9)


# Four states, by (state, action, next). The actions move on round a ring, or stay.
RING = np.stack([np.roll(np.eye(4), 1, axis=1), np.eye(4)], axis=1)
PRIZE = np.eye(4)[:, [0, 0]]


def test_two_valid_readings_that_differ_ask_for_axes():
    with pytest.raises(ValueError, match=r"axes='next,state,action'.*axes='state,next,action'"):
        FiniteMDP.from_arrays(RING.transpose(0, 2, 1), PRIZE, gamma=0.5)


def test_two_readings_of_one_model_need_no_axes():
    walk = (RING + RING.transpose(2, 1, 0)) / 2  # Symmetric in state and next state.
    mdp = FiniteMDP.from_arrays(walk.transpose(0, 2, 1), PRIZE, gamma=0.5)
    assert np.allclose(solve(mdp).values, brute_force(walk, PRIZE, 0.5))
    one_way = RING.transpose(0, 2, 1)
    for arguments in {"rewards": one_way}, {"rewards": PRIZE, "durations": 1 + one_way}:
        with pytest.raises(ValueError, match="ambiguous"):
            FiniteMDP.from_arrays(walk.transpose(0, 2, 1), gamma=0.5, **arguments)


@pytest.mark.parametrize("order", [(0, 2, 1), (2, 0, 1)])
@pytest.mark.parametrize("n_actions", [3, 4])
@pytest.mark.parametrize("filler", [0, 7, np.nan])
def test_the_rows_of_terminal_states_do_not_decide_the_layout(order, n_actions, filler):
    transitions, rewards = random_arrays(3, 4, n_actions)
    transitions[0] = rewards[0] = 0
    given = changed(transitions, 0, filler).transpose(order)
    mdp = FiniteMDP.from_arrays(given, rewards, gamma=0.9, terminal=[0])
    assert np.allclose(solve(mdp).values, brute_force(transitions, rewards, 0.9))


def test_a_layout_that_only_rows_of_zeros_decide_is_taken_aloud():
    line = changed(RING, (3, 0), 0)  # The last state cannot move on.
    with pytest.warns(UserWarning, match="also fits axes='state,next,action'") as caught:
        mdp = FiniteMDP.from_arrays(line.transpose(2, 0, 1), PRIZE[::-1], gamma=0.5)
    assert np.allclose(solve(mdp).values, [0.25, 0.5, 1, 2])
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("order", "axes"), [((0, 2, 1), "state,next,action"), ((2, 0, 1), "next,state,action")]
)
def test_with_no_valid_layout_the_nearest_names_its_bad_row(order, axes):
    given = changed(P, (4, 1), P[4, 1] * 0.9).transpose(order)
    with pytest.raises(ValueError, match=rf"state 4, action 1.* 0\.9,.*{axes}"):
        FiniteMDP.from_arrays(given, R, gamma=0.9)


def test_sparse_input_stays_sparse():
    n = 200_000  # Dense, this would be 640 GB.
    step = sp.csr_array((np.ones(n), (np.arange(n), (np.arange(n) + 1) % n)))
    mdp = FiniteMDP.from_arrays([step, sp.eye_array(n)], [2 * step, sp.eye_array(n)], gamma=0.5)
    assert np.allclose(solve(mdp).values, 4)
    with pytest.raises(ValueError, match="sparse=True"):
        mdp.to_arrays()


def test_round_off_is_normalised():
    mdp = FiniteMDP.from_arrays((P * (1 - 4e-7)).astype(np.float32), R, gamma=0.9)
    assert np.allclose(mdp.to_arrays()[0].sum(axis=2), 1, rtol=0, atol=1e-14)


@pytest.mark.parametrize("terminal", [[2], {2}, [False, False, True]])
def test_a_terminal_state_is_worth_nothing(terminal):
    walk = [[[0, 1, 0]], [[0, 0, 1]], [[0, 0, 0]]]
    with pytest.warns(UserWarning, match="not paid"):
        mdp = FiniteMDP.from_arrays(walk, [1, 2, 50], gamma=0.5, terminal=terminal)
    assert solve(mdp).values.tolist() == [2, 2, 0]
    assert mdp.initial.tolist() == [0.5, 0.5, 0]


def test_one_next_state_may_have_two_rewards_and_termination_belongs_to_the_outcome():
    table = {0: {0: [(0.5, 0, 1.0, False), (0.5, 0, 3.0, True), (0.0, 9, 7.0, False)]}}
    assert solve(FiniteMDP.from_outcomes(table, gamma=0.8)).values == pytest.approx(2 / 0.6)


def test_from_function_enumerates_what_is_reachable():
    def outcomes(stock, order):
        yield 1.0, stock + order - 1, order, stock + order == 1
        yield 0.0, "nowhere", 0

    mdp = FiniteMDP.from_function(
        outcomes, start={2: 1.0}, actions=lambda x: range(4 - x), gamma=0.5, in_costs=True
    )
    assert mdp.state_labels == (2, 1, 0)
    assert mdp.action_mask[:2].tolist() == [[True, True, False], [True, True, True]]
    assert evaluate(mdp, [1, 0, 0]).tolist() == [-2, 0, 0]


def test_from_function_stops_at_the_limit(limits):
    limits.enumerated_states = 50
    with pytest.raises(ValueError, match="enumerated_states = 50"):
        FiniteMDP.from_function(lambda x, u: [(1, x + 1, 0)], start=[0], actions=[0], gamma=0.9)


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("name", ["FrozenLake-v1", "CliffWalkingSlippery-v1", "masked"])
def test_other_toolboxes_solve_to_arrays_to_the_same_values(name, sparse):
    if name == "masked":
        mdp = FiniteMDP.from_arrays(P, R - 5, gamma=0.9, action_mask=R.max(axis=1)[:, None] > R)
    else:
        mdp = stock_model(name, 0.9)
    ours = solve(mdp).values
    transitions, rewards = mdp.to_arrays(sparse=sparse)
    if sparse:
        indices = np.divmod(np.arange(rewards.size), mdp.n_actions)
        theirs = DiscreteDP(rewards.ravel(), transitions, 0.9, *indices)
    else:
        theirs = DiscreteDP(rewards, transitions, 0.9)
    assert np.allclose(theirs.solve("policy_iteration").v[: mdp.n_states], ours)
    toolbox = mdptoolbox.mdp.PolicyIteration(
        *mdp.to_arrays("action,state,next", sparse), 0.9, max_iter=50
    )
    toolbox.run()
    assert np.allclose(toolbox.V[: mdp.n_states], ours)


def test_to_arrays_reads_back():
    mdp = FiniteMDP.from_arrays(P, R, gamma=0.9)
    for axes in ["state,action,next", "action,state,next"]:
        assert same_model(
            FiniteMDP.from_arrays(*mdp.to_arrays(axes, True), gamma=0.9, axes=axes), mdp
        )


def changed(array, place, value):
    array = array.copy()
    array[place] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"transitions": changed(P, (4, 0), P[4, 0] * 0.9)}, r"state 4, action 0.* 0\.9,"),
        ({"transitions": changed(P, (4, 0), 0)}, "state 4, action 0.*action_mask"),
        (
            {"transitions": changed(P, (1, 2), [1.5, -0.5, 0, 0, 0])},
            "state 1, action 2.*-0.5.*negative",
        ),
        ({"transitions": changed(P, (1, 2, 0), np.nan)}, "state 1, action 2.*NaN"),
        ({"transitions": P[0]}, "three axes"),
        ({"transitions": [[[1], [1, 0]]]}, "regular array"),
        ({"rewards": changed(R, (3, 1), np.nan)}, "state 3, action 1.*reward is NaN"),
        ({"rewards": changed(R, (3, 1), np.inf)}, "state 3, action 1.*reward is inf"),
        ({"rewards": R.T}, r"shape \(3, 5\)"),
        ({"rewards": None}, "either rewards or costs"),
        ({"costs": R}, "not both"),
        ({"action_mask": changed(np.ones((5, 3)), 2, 0)}, "no action in state 2"),
        ({"action_mask": np.ones(3)}, "action_mask"),
        ({"gamma": 1.5}, "gamma.*1.5"),
        ({"gamma": -0.1}, "gamma.*-0.1"),
        ({"gamma": np.nan}, "gamma.*nan"),
        ({"axes": "state,acton,next"}, "Did you mean 'action'"),
        ({"axes": "action,state,next"}, "3 states but 5 next"),
        ({"initial": [0.5, 0, 0, 0, 0]}, "sum to 0.5"),
        ({"initial": [2, -1, 0, 0, 0]}, "state 1.*-1"),
        ({"terminal": [7]}, "terminal holds 7"),
        ({"state_labels": "abcda"}, "'a' more than once"),
        ({"action_labels": "ab"}, "2 entries.*needs 3"),
    ],
)
def test_bad_arrays_name_the_cause_and_the_place(arguments, message):
    with pytest.raises(ValueError, match=message):
        FiniteMDP.from_arrays(**{"transitions": P, "rewards": R, "gamma": 0.9} | arguments)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({0: {0: [(1.0, 3, 0, False)]}}, "state 0, action 0.*next state is 3"),
        ({0: {0: [(1.0, 0, 0)]}}, "state 0, action 0.*terminated"),
        ({0: {0: [(1.0, 0, 0, False)]}, 1: {}}, "no action in state 1"),
        ({0: {0: [(1.0, 0, 0, False)]}, 2: {}}, "states of P holds 2"),
        ({}, "needs a state"),
    ],
)
def test_bad_outcome_tables(table, message):
    with pytest.raises(ValueError, match=message):
        FiniteMDP.from_outcomes(table, gamma=0.9)


@pytest.mark.parametrize(
    ("env", "message"),
    [
        (lambda: gym.make("FrozenLake-v1", success_rate=1.5), "negative"),
        (lambda: gym.make("Taxi-v4", fickle_passenger=True), "fickle_passenger"),
        (lambda: gym.make("Blackjack-v1"), "no transition table"),
        (lambda: gym.wrappers.ClipReward(gym.make("Taxi-v4"), -1, 1), "ClipReward"),
    ],
)
def test_from_env_refuses_an_untrue_table(env, message):
    with pytest.raises(ValueError, match=message):
        FiniteMDP.from_env(env(), gamma=0.9)


def test_a_model_is_immutable_and_apart_from_its_inputs():
    rewards, initial = R.copy(), np.full(5, 0.2)
    mdp = FiniteMDP.from_arrays(P, rewards, gamma=0.9, initial=initial)
    rewards[:], initial[:] = 0, 0
    assert np.allclose(solve(mdp).values, BEST)
    assert mdp.initial.sum() == 1
    with pytest.raises(AttributeError, match="immutable"):
        mdp.gamma = 0.5
    with pytest.raises(ValueError, match="read-only"):
        mdp.action_mask[0, 0] = False


def test_a_python_without_lzma_or_bz2_saves_and_loads(tmp_path):
    program = """
import sys
for name in ("lzma", "_lzma", "bz2", "_bz2"):
    sys.modules[name] = None  # Importing it now raises ImportError.
sys.modules.pop("zipfile", None)
from onlinepi_gym import FiniteMDP
FiniteMDP.from_arrays([[[1]]], [3], gamma=0.5).save(sys.argv[1])
assert FiniteMDP.load(sys.argv[1]).to_arrays()[1] == 3
"""
    subprocess.run([sys.executable, "-c", program, tmp_path / "model.npz"], check=True)


# Four states in a row, by (state, action, next). The actions are left and right.
CORRIDOR = np.eye(4)[[[0, 1], [0, 2], [1, 3], [2, 3]]]
NO_WAY_OUT = changed(CORRIDOR, [0, 3], 0)
NAMES = ["pit", "a", "b", "goal"]
BY_STATE = np.array([-10.0, -1, -1, 10])
BY_PAIR = np.stack([BY_STATE, BY_STATE], axis=1)
STEPS = np.array([0.0, -1, -1, 0])


def corridor(**arguments):
    defaults = {"transitions": CORRIDOR, "rewards": STEPS, "gamma": 0.9, "terminal": [0, 3]}
    return FiniteMDP.from_arrays(**defaults | arguments)


def corridor_of_pairs(rewards, **arguments):
    pairs = np.divmod(np.arange(8), 2)
    rows = CORRIDOR.reshape(8, 4)
    return FiniteMDP.from_pairs(*pairs, rows, rewards.repeat(2), gamma=0.9, **arguments)


@pytest.mark.parametrize("transitions", [CORRIDOR, NO_WAY_OUT])
@pytest.mark.parametrize(
    "arguments",
    [
        {"rewards": BY_STATE},
        {"rewards": BY_PAIR},
        {"rewards": BY_PAIR[:, :, None].repeat(4, axis=2)},
        {"rewards": sp.coo_array(BY_PAIR[:, :, None].repeat(4, axis=2))},
        {"rewards": None, "costs": -BY_STATE},
        {"rewards": BY_STATE, "action_mask": [[0, 0], [1, 1], [1, 1], [0, 0]]},
        {"rewards": BY_STATE, "terminal_values": {3: 10}},
    ],
)
def test_unpaid_rewards_of_terminal_states_are_reported(transitions, arguments):
    with pytest.warns(UserWarning, match="state 0.*not paid.*terminal_values") as caught:
        corridor(transitions=transitions, **arguments)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "arguments",
    [
        {"rewards": [[0, -np.inf], [-1, -1], [-1, -1], [-np.inf, -np.inf]]},
        {"rewards": None, "costs": [[0, np.inf], [1, 1], [1, 1], [0, 0]]},
        {
            "rewards": [[0, -1e9], [-1, -1], [-1, -1], [0, 0]],
            "action_mask": [[1, 0], [1, 1], [1, 1], [1, 1]],
        },
        {"rewards": BY_STATE, "terminal_values": np.zeros(4)},
    ],
)
def test_no_warning_where_no_reward_is_lost(arguments):
    assert np.allclose(solve(corridor(**arguments)).values, [0, -1, -1, 0])


@pytest.mark.parametrize(
    "arguments",
    [
        {"terminal_values": [-10, 0, 0, 10]},
        {"terminal_values": {3: 10, 0: -10}, "transitions": NO_WAY_OUT},
        {"terminal_values": {3: 10, 0: -10}, "action_mask": [[0, 0], [1, 1], [1, 1], [1, 0]]},
        {"terminal_values": {"pit": -10, "goal": 10}, "state_labels": NAMES, "rewards": BY_STATE},
        {"terminal_values": {1: -10, 4: 10}, "state_labels": [1, 2, 3, 4], "terminal": [1, 4]},
        {"terminal_values": [10, 0, 0, -10], "rewards": None, "costs": -STEPS},
    ],
)
def test_terminal_values_are_paid_once(arguments):
    mdp = corridor(**arguments)
    assert np.allclose(solve(mdp).values, [-10, 6.2, 8, 10])
    assert mdp.initial.tolist() == [0, 0.5, 0.5, 0]


def test_terminal_values_of_pairs():
    with pytest.warns(UserWarning, match="terminal_values"):
        corridor_of_pairs(BY_STATE, terminal=[0, 3])
    mdp = corridor_of_pairs(
        STEPS, state_labels=NAMES, terminal={"pit", "goal"}, terminal_values={"goal": 10}
    )
    assert np.allclose(solve(mdp).values, [0, 6.2, 8, 10])


@pytest.mark.parametrize("suffix", ["csv", "npz"])
def test_terminal_values_follow_durations_and_a_new_discount(suffix, tmp_path):
    mdp = corridor(terminal_values=[-10, 0, 0, 10], durations=[0, 1, 2, 0])
    assert np.allclose(solve(mdp).values, [-10, 5.39, 7.1, 10])
    mdp.save(tmp_path / f"model.{suffix}")
    loaded = FiniteMDP.load(tmp_path / f"model.{suffix}", gamma=0.5)
    assert np.allclose(solve(loaded).values, [-10, -0.25, 1.5, 10])
    assert loaded.initial.tolist() == [0, 0.5, 0.5, 0]


CELLS = [(0, 0), (0, 1), (1, 0), (1, 4)]


@pytest.mark.parametrize(
    ("labels", "terminal", "states"),
    [
        (NAMES, ["pit", "goal"], [0, 3]),
        (NAMES, np.array(["goal"]), [3]),
        (NAMES, "goal", [3]),
        (NAMES, [0, "goal"], [0, 3]),
        (NAMES, (0, 3), [0, 3]),
        (NAMES, 3, [3]),
        (NAMES, [], []),
        (None, np.nonzero([1, 0, 0, 1]), [0, 3]),
        (list("1234"), ["1", "3"], [0, 2]),
        ([10, 20, 30, 40], [10, 40], [0, 3]),
        ([10, 20, 30, 40], [0, 3], [0, 3]),
        ([1, 2, 3, "end"], [1, "end"], [0, 3]),
        (CELLS, [(1, 0)], [2]),
        (CELLS, (1, 4), [3]),
    ],
)
def test_terminal_states_by_label_or_number(labels, terminal, states):
    mdp = corridor(rewards=np.zeros(4), state_labels=labels, terminal=terminal)
    assert np.flatnonzero(mdp.initial == 0).tolist() == states


def test_state_numbers_win_over_labels_aloud():
    with pytest.warns(UserWarning, match="read as state numbers") as caught:
        mdp = corridor(state_labels=[1, 2, 3, 4], terminal=[3])
    assert np.flatnonzero(mdp.initial == 0).tolist() == [3]
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"terminal": ["gaol"], "state_labels": NAMES}, "terminal.*Did you mean 'goal'"),
        ({"terminal": ["goal"]}, "no state_labels"),
        ({"terminal": [0, 4], "state_labels": [1, 2, 3, 4]}, "terminal: 0"),
        ({"terminal": [True, False]}, "4 states"),
        ({"terminal": np.eye(4, 1, dtype=bool)}, r"shape \(4, 1\)"),
        ({"terminal": {0: -10}}, "terminal_values"),
        ({"terminal_values": BY_STATE}, "-1 to state 1, which is not terminal"),
        ({"terminal_values": {3: 1}, "terminal": None}, "state 3, which is not terminal"),
        ({"terminal_values": [-10, 10]}, "one number for each state"),
        ({"terminal_values": {3: np.nan}}, "finite"),
        ({"terminal_values": {9: 1}}, "terminal_values holds 9"),
    ],
)
def test_bad_terminal_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        corridor(**arguments)
