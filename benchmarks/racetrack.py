"""The racetrack problem of Barto, Bradtke and Singh (1995), on tracks drawn for this project.

A state is a cell and two speeds. Each of nine accelerations takes effect with probability 0.7. A
step costs 1, and γ = 1. At a wall the car stops on the last free cell.
"""

import itertools
import math

from onlinepi_gym import FiniteMDP

SMALL = [
    "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx",
    "xxxxxxxxxxxx..............xxxxxxxxxx",
    "xxxxxx.......................xxxxxxx",
    "s..............................xxxxx",
    "s................................xxx",
    "s.................................xx",
    "s.............xxxxxxxxxxxx.........x",
    "xxx........xxxxxxxxxxxxxxxxxx.......",
    "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx.....",
    "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx....",
    "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx....",
    "xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxgggg",
]
BIG = [
    "ssssssxxxxxxxxxxxxxxxxxxxxxxxxxxxx",
    "......xxxxxxxxxxxxxxx.........xxxx",
    "......xxxxxxxxxxxxx.............xx",
    "......xxxxxxxxxxxx...............x",
    "......xxxxxxxxxxx.................",
    "......xxxxxxxxxxx.......xxx.......",
    "......xxxxxxxxxxx......xxxxx......",
    "......xxxxxxxxxxx......xxxxx......",
    "......xxxxxxxxxxx......xxxxx......",
    "......xxxxxxxxxxx......xxxxx......",
    "......xxxxxxxxxx.......xxxxx......",
    "......xxxxxxxxxx......xxxxxx......",
    "......xxxxxxxxxx......xxxxxx......",
    "......xxxxxxxxx.......xxxxxx......",
    "......xxxxxxxxx......xxxxxxx......",
    "......xxxxxxxxx......xxxxxxx......",
    ".......xxxxxxx.......xxxxxxx......",
    ".......xxxxxxx......xxxxxxxx......",
    "x.......xxxxx.......xxxxxxxx......",
    "x........xxx........xxxxxxxx......",
    "xx.................xxxxxxxxx......",
    "xx.................xxxxxxxxx......",
    "xxx...............xxxxxxxxxx......",
    "xxxx.............xxxxxxxxxxx......",
    "xxxxxx.........xxxxxxxxxxxxxgggggg",
]
ACCELERATIONS = list(itertools.product((-1, 0, 1), repeat=2))
Car = tuple[int, int, int, int]


def racetrack(rows: list[str]) -> FiniteMDP:
    """`rows` has x for a wall, s for a start and g for a goal."""

    def cell(row: int, column: int) -> str:
        is_inside = 0 <= row < len(rows) and 0 <= column < len(rows[0])
        return rows[row][column] if is_inside else "x"

    def drive(car: Car, acceleration: tuple[int, int]) -> tuple[Car, float, bool]:
        row, column = last = car[:2]
        down, right = car[2] + acceleration[0], car[3] + acceleration[1]
        n_cells = abs(down) or abs(right)
        for i in range(1, n_cells + 1):
            place = row + down * i // n_cells, math.floor(column + right * i / n_cells + 0.5)
            if cell(*place) == "x":
                return (*last, 0, 0), 1.0, False
            if cell(*place) == "g":
                return (*place, 0, 0), 1.0, True
            last = place
        return (*last, down, right), 1.0, False

    def outcomes(car: Car, acceleration: tuple[int, int]) -> list[tuple[float, Car, float, bool]]:
        return [(0.7, *drive(car, acceleration)), (0.3, *drive(car, (0, 0)))]

    places = itertools.product(range(len(rows)), range(len(rows[0])))
    start = [(row, column, 0, 0) for row, column in places if cell(row, column) == "s"]
    return FiniteMDP.from_function(
        outcomes, start=start, actions=ACCELERATIONS, gamma=1, in_costs=True
    )
