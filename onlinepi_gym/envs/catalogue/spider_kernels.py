"""The rules of the spiders and flies, compiled.

`cells` holds each spider's cell and then each fly's, numbered row by row. A caught fly has the
number after the last cell. The moves are stay, left, down, right and up.
"""

from typing import Any

import numpy as np

from ...support.jit import kernel
from ...support.randomness import scrambled, uniform
from ...support.types import Array, Floats, Ints

N_MOVES = 5
STAY, LEFT, DOWN, RIGHT, UP = range(N_MOVES)
_USE_GREEDY = -1  # In place of a joint action: the greedy policy chooses.


@kernel
def _place(size: int, cell: int) -> tuple[int, int]:
    """Return a cell's row and column."""
    row = int((cell + 0.5) * (1 / size))  # Quicker than a division of integers.
    return row, cell - row * size


@kernel
def _moved(size: int, cell: int, move: int) -> int:
    """Return the cell that a move leads to. A move off the grid stays."""
    row, column = _place(size, cell)
    # Each is 1 or 0. A fly's move is random, so branches on it would often be mispredicted.
    right = int(move == RIGHT and column < size - 1)
    left = int(move == LEFT and column > 0)
    down = int(move == DOWN and row < size - 1)
    up = int(move == UP and row > 0)
    return cell + (right - left) + size * (down - up)


@kernel
def step(size: int, n_spiders: int, cells: Ints, moves: Ints, seed: int, time: int) -> bool:
    """Move the spiders and then the flies, in place, and say whether all flies are caught."""
    for i in range(n_spiders):
        cells[i] = _moved(size, cells[i], moves[i])
    caught_cell = size * size
    n_free = 0
    for j in range(n_spiders, len(cells)):
        if cells[j] < caught_cell:
            move = int(N_MOVES * uniform(seed, time * len(cells) + j))
            next_cell = _moved(size, cells[j], move)
            is_caught = False
            for i in range(n_spiders):
                is_caught |= (cells[i] == cells[j]) | (cells[i] == next_cell)
            cells[j] = caught_cell if is_caught else next_cell
            if not is_caught:
                n_free += 1
    return n_free == 0


@kernel
def _move_towards(down: int, right: int) -> int:
    """Return the first move to a cell that lies so many rows down and columns to the right."""
    if right > 0:
        return RIGHT
    if right < 0:
        return LEFT
    if down > 0:
        return DOWN
    if down < 0:
        return UP
    return STAY


@kernel
def greedy(size: int, n_spiders: int, cells: Ints, moves: Ints) -> None:
    """Send each spider towards its nearest fly, across before up or down."""
    for i in range(n_spiders):
        row, column = _place(size, cells[i])
        nearest = 2 * size
        moves[i] = STAY
        for j in range(n_spiders, len(cells)):
            fly_row, fly_column = _place(size, cells[j])
            if fly_row >= size:  # This fly is caught.
                continue
            down, right = fly_row - row, fly_column - column
            distance = abs(down) + abs(right)
            if distance < nearest:
                nearest = distance
                moves[i] = _move_towards(down, right)


@kernel
def _find_slot(hashes: Array, cells: Ints) -> tuple[Any, Any]:
    """Return a state's hash, and the slot of the hash table where it is or would go.

    The table's length is a power of 2, and it uses linear probing. An empty slot holds 0, so the
    lowest bit of every hash is set.
    """
    one = np.uint64(1)
    state_hash = np.uint64(0)
    for cell in cells:
        state_hash = scrambled(state_hash, cell)
    slot_mask = np.uint64(len(hashes) - 1)
    slot = (state_hash >> one) & slot_mask
    state_hash |= one
    while hashes[slot] and hashes[slot] != state_hash:
        slot = (slot + one) & slot_mask
    return state_hash, slot


@kernel
def enter(hashes: Array, controls: Ints, cells: Ints, control: int) -> None:
    """Store the policy's joint action for one state in the hash table."""
    state_hash, slot = _find_slot(hashes, cells)
    hashes[slot] = state_hash
    controls[slot] = control


@kernel
def roll_out(
    rules: tuple[int, int, bool, float, int],
    hashes: Array,
    controls: Ints,
    start: Ints,
    actions: Ints,
    seed: int,
    scratch: Array,
    returns: Floats,
    weights: Floats,
) -> int:
    """Roll out from `start`, and return the number of transitions that were simulated.

    `returns` and `weights` have a row for each first action and a column for each rollout. A
    weight is the discount reached at the horizon, or 0 if the episode terminated.

    After the first action, the policy is the one that `enter` stored. At any other state it is
    greedy if `is_greedy`, and otherwise all spiders stay. A joint action is a number whose digits
    in base `N_MOVES` are the spiders' moves. `scratch` is working memory for two vectors.
    """
    size, n_spiders, is_greedy, gamma, horizon = rules
    default_action = _USE_GREEDY if is_greedy else 0
    cells, moves = scratch[0], scratch[1]
    n_transitions = 0
    for row, first_action in enumerate(actions):
        for column in range(returns.shape[1]):
            for i in range(len(start)):
                cells[i] = start[i]
            joint_action = first_action
            total = 0.0
            weight = 1.0
            for t in range(horizon):
                if joint_action < 0:
                    greedy(size, n_spiders, cells, moves)
                else:
                    for i in range(n_spiders - 1, -1, -1):
                        joint_action, moves[i] = divmod(joint_action, N_MOVES)
                total -= weight  # Every step has the reward −1.
                weight *= gamma
                n_transitions += 1
                if step(size, n_spiders, cells, moves, seed, column * horizon + t):
                    weight = 0.0
                    break
                _, slot = _find_slot(hashes, cells)
                joint_action = controls[slot] if hashes[slot] else default_action
            returns[row, column] = total
            weights[row, column] = weight
    return n_transitions
