"""The ``OnlinePI/…`` ids. Entry points are named, not imported, to keep start-up quick."""

import gymnasium as gym

# Each problem's function, and its time limit.
PROBLEMS = {
    "Counterexample": ("textbook:counterexample", 100),
    "TwoState": ("textbook:two_state", 100),
    "Forest": ("operations:forest", 100),
    "SuttonGridworld": ("grids:sutton_gridworld", 100),
    "JacksCarRental": ("operations:jacks_car_rental", 100),
    "RiverSwim": ("textbook:river_swim", 200),
    "Inventory": ("operations:inventory", 200),
    "MachineReplacement": ("operations:machine_replacement", 200),
    "Garnet": ("textbook:garnet", 1_000),
    "Gridworld": ("grids:gridworld", 1_000),
    "Gambler": ("shortest_path:gambler", 1_000),
    "FourByThree": ("shortest_path:four_by_three", 200),
    "DeepSea": ("shortest_path:deep_sea", 10_000),
    "Maintenance": ("operations:maintenance", 200),
    "SpidersAndFlies": ("spiders:SpidersAndFlies", 500),
    "LostSales": ("lost_sales:LostSales", 1_000),
}
# A problem's vector env is its function's name with "_vector" added, but for these.
_VECTOR_ENVS = {
    "SpidersAndFlies": None,  # Gymnasium's own, which steps the envs one by one.
    "LostSales": "onlinepi_gym.envs.catalogue.lost_sales:lost_sales_vector",
}


def register_envs() -> None:
    """Register every problem of the catalogue with Gymnasium."""
    for name, (function, time_limit) in PROBLEMS.items():
        env_id = f"OnlinePI/{name}-v0"
        if env_id not in gym.registry:
            entry_point = f"onlinepi_gym.envs.catalogue.{function}"
            vector = _VECTOR_ENVS.get(name, f"{entry_point}_vector")
            gym.register(
                env_id, entry_point, max_episode_steps=time_limit, vector_entry_point=vector
            )
