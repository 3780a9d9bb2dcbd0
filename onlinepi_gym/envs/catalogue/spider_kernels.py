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


@kernel
def _place(size: int, cell: int) -> tuple[int, int]:
    row = int((cell + 0.5) * (1 / size))  # Quicker than a division of integers.
    return row, cell - row * size


@kernel
def _moved(size: int, cell: int, move: int) -> int:
    row, column = _place(size, cell)
    across = int(move == 3 and column < size - 1) - int(move == 1 and column > 0)
    down = int(move == 2 and row < size - 1) - int(move == 4 and row > 0)
    return cell + across + size * down


@kernel
def step(size: int, n_spiders: int, cells: Ints, moves: Ints, seed: int, time: int) -> bool:
    """Move the spiders and then the flies, in place, and say whether all flies are caught."""
    for i in range(n_spiders):
        cells[i] = _moved(size, cells[i], moves[i])
    free = 0
    for j in range(n_spiders, len(cells)):
        if cells[j] < size * size:
            flown = _moved(size, cells[j], int(N_MOVES * uniform(seed, time * len(cells) + j)))
            is_caught = False
            for i in range(n_spiders):
                is_caught |= (cells[i] == cells[j]) | (cells[i] == flown)
            cells[j], free = size * size if is_caught else flown, free + (not is_caught)
    return free == 0


@kernel
def greedy(size: int, n_spiders: int, cells: Ints, moves: Ints) -> None:
    """Send each spider towards its nearest fly, across before up or down."""
    for i in range(n_spiders):
        row, column = _place(size, cells[i])
        nearest, moves[i] = 2 * size, 0
        for j in range(n_spiders, len(cells)):
            fly_row, fly_column = _place(size, cells[j])
            down, right = fly_row - row, fly_column - column
            if fly_row < size and abs(down) + abs(right) < nearest:
                nearest = abs(down) + abs(right)
                moves[i] = (
                    3 if right > 0 else 1 if right < 0 else 2 if down > 0 else 4 if down < 0 else 0
                )


@kernel
def _slot(hashes: Array, cells: Ints) -> tuple[Any, Any]:
    """Return a state's hash, which is never 0, and where it is or would go in the table."""
    mark = np.uint64(0)
    for cell in cells:
        mark = scrambled(mark, cell)
    last = np.uint64(len(hashes) - 1)
    slot, mark = (mark >> np.uint64(1)) & last, mark | np.uint64(1)
    while hashes[slot] and hashes[slot] != mark:
        slot = (slot + np.uint64(1)) & last
    return mark, slot


@kernel
def enter(hashes: Array, controls: Ints, cells: Ints, control: int) -> None:
    mark, slot = _slot(hashes, cells)
    hashes[slot], controls[slot] = mark, control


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
    """Fill in returns and final discounts, 0 for an end, and return the number of transitions."""
    size, n_spiders, is_greedy, gamma, horizon = rules
    cells, moves, calls = scratch[0], scratch[1], 0
    for row, first in enumerate(actions):
        for column in range(returns.shape[1]):
            for i in range(len(start)):
                cells[i] = start[i]
            joint, total, weight = first, 0.0, 1.0
            for t in range(horizon):
                if joint < 0:
                    greedy(size, n_spiders, cells, moves)
                else:
                    for i in range(n_spiders - 1, -1, -1):
                        joint, moves[i] = divmod(joint, N_MOVES)
                total, weight, calls = total - weight, weight * gamma, calls + 1
                if step(size, n_spiders, cells, moves, seed, column * horizon + t):
                    weight = 0.0
                    break
                slot = _slot(hashes, cells)[1]
                joint = controls[slot] if hashes[slot] else -1 if is_greedy else 0
            returns[row, column], weights[row, column] = total, weight
    return calls
