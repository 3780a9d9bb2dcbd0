"""The rules of the spiders and flies, compiled.

`cells` holds each spider's cell and then each fly's, numbered row by row. A caught fly has the
number after the last cell. The moves are stay, left, down, right and up.
"""

from ...support.jit import fixed_kernel, kernel
from ...support.randomness import uniform
from ...support.types import Bools, Ints

N_MOVES = 5
STAY, LEFT, DOWN, RIGHT, UP = range(N_MOVES)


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
def _step(size: int, n_spiders: int, cells: Ints, moves: Ints, seed: int) -> bool:
    """Move the spiders and then the flies, in place, and say whether all flies are caught."""
    for i in range(n_spiders):
        cells[i] = _moved(size, cells[i], moves[i])
    caught_cell = size * size
    n_free = 0
    for j in range(n_spiders, len(cells)):
        if cells[j] < caught_cell:
            move = int(N_MOVES * uniform(seed, j))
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
def _greedy(size: int, n_spiders: int, cells: Ints, moves: Ints) -> None:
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


@fixed_kernel
def step_all(size: int, cells: Ints, moves: Ints, seeds: Ints, terminated: Bools) -> None:
    """Step each row of `cells` in place."""
    for row in range(len(cells)):
        terminated[row] = _step(size, moves.shape[1], cells[row], moves[row], seeds[row])


@fixed_kernel
def all_greedy(size: int, cells: Ints, moves: Ints) -> None:
    for row in range(len(cells)):
        _greedy(size, moves.shape[1], cells[row], moves[row])
