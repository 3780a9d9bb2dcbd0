"""The defaults on Zipkin's lost-sales problems. Each score is of `predict`."""

from typing import Any

from common import two_at_a_time
from large_tasks import learn, lost_sales_task

SEED = 700
SECONDS = 120
# The optimal costs of Zipkin's instances (Operations Research 56(5), 2008), to more digits. For
# each demand and penalty, the lead times are 2, 3 and 4.
OPTIMA = {
    ("poisson", 4): (4.3953, 4.59872, 4.72853),
    ("poisson", 9): (6.09364, 6.53137, 6.83594),
    ("poisson", 19): (7.66442, 8.36251, 8.88718),
    ("poisson", 39): (9.10638, 10.03848, 10.79441),
    ("geometric", 4): (10.24021, 10.46671, 10.6065),
    ("geometric", 9): (15.50289, 16.13674, 16.57737),
    ("geometric", 19): (20.89055, 22.06454, 22.953),
    ("geometric", 39): (26.21377, 27.96354, 29.35593),
}


def one_instance(lead_time: int, penalty: int, demand: str, seconds: float) -> dict[str, Any]:
    """The score is minus the exact average cost, as a share of the optimal one."""
    instance = {"lead_time": lead_time, "penalty": penalty, "demand": demand}
    optimum = OPTIMA[demand, penalty][lead_time - 2]
    task = lost_sales_task(lead_time, penalty, demand, unit=optimum)
    return instance | learn(task, SEED, seconds)


def zipkin() -> list[dict[str, Any]]:
    instances = [
        (lead, penalty, demand, SECONDS) for demand, penalty in OPTIMA for lead in (2, 3, 4)
    ]
    return two_at_a_time(one_instance, instances)
