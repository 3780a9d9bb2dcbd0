"""A custom MDP: pricing the last seats of a flight. Run it with `python envs/ticket_pricing.py`.

Each day at most one customer buys a seat, less likely the higher the price.
"""

from onlinepi_gym import FiniteMDP, FiniteMDPEnv, OnlinePIAgent, evaluate, solve

CHANCE_OF_SALE = {100: 0.8, 200: 0.45, 300: 0.2}


def outcomes(state, price):
    """Yield (probability, next state, reward, terminated)."""
    days, seats = state
    sale = CHANCE_OF_SALE[price]
    yield sale, (days - 1, seats - 1), price, days == 1 or seats == 1
    yield 1 - sale, (days - 1, seats), 0, days == 1


mdp = FiniteMDP.from_function(outcomes, start=[(14, 4)], actions=CHANCE_OF_SALE, gamma=0.99)

if __name__ == "__main__":
    agent = OnlinePIAgent(FiniteMDPEnv(mdp), seed=0).learn(2_000)
    print(mdp)
    print("First price:    ", mdp.action_labels[agent.policy[0]])
    print(f"Learned revenue: {mdp.initial @ evaluate(mdp, agent.policy):.2f}")
    print(f"Optimal revenue: {mdp.initial @ solve(mdp).values:.2f}")
