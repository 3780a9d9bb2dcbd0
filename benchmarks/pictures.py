"""Draw the manual's pictures. The screenshot needs Chromium.

python benchmarks/pictures.py
"""

import re
import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

import onlinepi_gym as opi
from onlinepi_gym.plots import style

ROOT = Path(__file__).parent.parent
IMAGES = ROOT / "docs/images"

walker = opi.OnlinePIAgent(str(ROOT / "envs/two_routes.txt"), exploration="uniform", seed=0)
opi.animate(walker, 400).save(IMAGES / "two-routes.gif")

with sync_playwright() as playwright:
    flags = ["--disable-background-networking", "--disable-component-update"]
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
    page = browser.new_page(viewport={"width": 1_100, "height": 640})
    sampler = opi.OnlinePIAgent(
        "OnlinePI/FourByThree-v0", gamma=0.9, q_factors="monte_carlo", seed=0
    )
    page.set_content(opi.step_through(sampler, 20).html)
    page.fill("#slider", "4")
    page.locator("#walkthrough").screenshot(path=IMAGES / "walkthrough.png")

figure = style.figure(15, 3.8)
opi.plot_rollout("OnlinePI/Inventory-v0", axes=figure.subplots(1, 3))
figure.savefig(IMAGES / "rollout.png", dpi=80)

figure = style.figure(15, 9)
axes = figure.subplots(2, 3).flat
shop = opi.OnlinePIAgent("OnlinePI/Inventory-v0", q_factors="exact", exploration=None, seed=0)
lake = opi.OnlinePIAgent("FrozenLake-v1", q_factors="monte_carlo", seed=0).learn(600)
opi.plot_policy("OnlinePI/SuttonGridworld-v0", ax=next(axes))
opi.plot_policy_map(
    "OnlinePI/JacksCarRental-v0", names=["Cars at site 1", "Cars at site 2"], ax=next(axes)
)
opi.plot_graph("OnlinePI/Counterexample-v0", [0, 0, 0], ax=next(axes))
opi.plot_values(shop.learn(50), [0, 1, 2, 3], ax=next(axes))
opi.plot_policy("OnlinePI/Gambler-v0", ax=next(axes))
opi.plot_q_factors(lake, 4, ax=next(axes))
figure.savefig(IMAGES / "figures.png", dpi=80)

page_code = re.findall(r"```python.*\n((?:.*\n)*?)```", (ROOT / "docs/decisions.md").read_text())
bakery = {}
exec(page_code[0], bakery)
baker = opi.OnlinePIAgent(bakery["env"], base_policy=bakery["heuristic"], seed=0).learn(60)
figure = style.figure(13, 5.2)
for ax, against_base in zip(figure.subplots(1, 2), [False, True], strict=True):
    opi.plot_policy(baker, against_base=against_base, ax=ax)
figure.savefig(IMAGES / "fitted-policy.png", dpi=85)

figure = style.figure(6.4, 4.2)
stockist = opi.OnlinePIAgent("OnlinePI/LostSales-v0", base_policy="env", seed=0).learn(400)
opi.plot_learning_curve(stockist, ax=figure.subplots())
figure.savefig(IMAGES / "learning-curve.png", dpi=100)
