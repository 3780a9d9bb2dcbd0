"""Plain stand-ins for the characters that a terminal's encoding lacks."""

import codecs
from typing import Any

_HANDLER = "onlinepi_ascii"
_STAND_INS = {
    **{"←": "<", "→": ">", "↑": "^", "↓": "v", "…": "...", "±": "+/-", "−": "-", "·": "."},
    **{"γ": "gamma", "μ": "mu", "α": "alpha", "ε": "epsilon", "×": "x", "’": "'", "–": "-"},
}


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    lacking = error.object[error.start : error.end]
    return "".join(_STAND_INS.get(character, "?") for character in lacking), error.end


codecs.register_error(_HANDLER, _stand_in)


def fall_back_to_ascii(stream: Any) -> None:
    """Make a stream write stand-ins from now on."""
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors=_HANDLER)


def for_stream(text: str, stream: Any) -> str:
    """Return the text with stand-ins, for a stream that is not ours to change."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)
