"""Draw the manual's animation and its sheet of figures.

python benchmarks/pictures.py
"""

from pathlib import Path

import onlinepi_gym as opi
from onlinepi_gym.plots import style

IMAGES = Path(__file__).parent.parent / "docs/images"

opi.animate(opi.OnlinePIAgent("FrozenLake8x8-v1", seed=0), 400).save(IMAGES / "frozen-lake.gif")

figure = style.figure(15, 9)
axes = figure.subplots(2, 3).flat
shop = opi.OnlinePIAgent("OnlinePI/Inventory-v0", q_factors="exact", exploration=None, seed=0)
lake = opi.OnlinePIAgent("FrozenLake-v1", seed=0).learn(60)
opi.plot_policy("OnlinePI/SuttonGridworld-v0", ax=next(axes))
opi.plot_policy_map(
    "OnlinePI/JacksCarRental-v0", names=["Cars at site 1", "Cars at site 2"], ax=next(axes)
)
opi.plot_graph("OnlinePI/Counterexample-v0", [0, 0, 0], ax=next(axes))
opi.plot_values(shop.learn(50), [0, 1, 2, 3], ax=next(axes))
opi.plot_gap(lake, ax=next(axes))
opi.plot_q_factors(lake, 4, ax=next(axes))
figure.savefig(IMAGES / "figures.png", dpi=80)

figure = style.figure(6.4, 4.2)
stockist = opi.OnlinePIAgent("OnlinePI/LostSales-v0", base_policy="env", seed=0).learn(1_200)
opi.plot_learning_curve(stockist, ax=figure.subplots())
figure.savefig(IMAGES / "learning-curve.png", dpi=100)
