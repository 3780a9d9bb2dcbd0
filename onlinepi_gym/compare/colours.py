"""An agent's colour, which follows from its name alone, and so is the same in every report."""

import colorsys
import zlib

from ..plots import style

_BUILT_IN = {
    "online-pi": style.BLUE,
    "online-pi-real": style.SKY,
    "online-pi-mc": "#332288",
    "online-pi-exact": "#000000",
    "paper": "#882255",
    "rollout": "#999933",
    "heuristic": "#777777",
    "q-learning": style.GREEN,
    "dqn": style.VERMILION,
    "ppo": style.ORANGE,
    "maskable-ppo": "#8C510A",
    "a2c": style.PURPLE,
}


def colour_of(agent: str) -> str:
    """Any other name gets a hue from its hash. Close hues are told apart by their dashes."""
    if agent in _BUILT_IN:
        return _BUILT_IN[agent]
    hashed = zlib.crc32(agent.encode(errors="replace"))
    hue = hashed % 997 / 997
    lightness = 0.3 + 0.1 * (hashed % 3)
    red, green, blue = (round(255 * part) for part in colorsys.hls_to_rgb(hue, lightness, 0.65))
    return f"#{red:02X}{green:02X}{blue:02X}"
