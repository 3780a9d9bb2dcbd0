"""Blackjack-v1, computed from its rules."""

from functools import cache

import numpy as np


def blackjack_value(choose, dealer_shows=None):
    """The exact mean reward a hand, from the rules. `choose` picks among (stick, hit) values.

    The dealer shows any card of the deck, or else each of `dealer_shows` equally often.
    """
    cards = [(card, (4 if card == 10 else 1) / 13) for card in range(1, 11)]
    faces = [(card, 1 / len(dealer_shows)) for card in dealer_shows] if dealer_shows else cards

    def total(hard, ace):
        return hard + 10 if ace and hard <= 11 else hard

    @cache
    def against_dealer(mine, hard, ace, n_cards, is_natural):
        theirs = total(hard, ace)
        if is_natural and not (n_cards == 2 and theirs == 21) and theirs >= 17:
            return 1
        if theirs >= 17:
            return 1 if theirs > 21 else np.sign(mine - theirs)
        return sum(
            p * against_dealer(mine, hard + c, ace or c == 1, n_cards + 1, is_natural)
            for c, p in cards
        )

    @cache
    def value(hard, ace, shown, is_natural=False):
        if hard > 21:
            return -1
        stick = against_dealer(total(hard, ace), shown, shown == 1, 1, is_natural)
        hit = sum(p * value(hard + c, ace or c == 1, shown) for c, p in cards)
        return choose((total(hard, ace), shown, int(ace and hard <= 11)), (stick, hit))

    hands = [(a + b, 1 in (a, b), p * q) for a, p in cards for b, q in cards]
    return sum(
        w * p * value(hard, ace, c, ace and hard == 11) for hard, ace, w in hands for c, p in faces
    )
