"""The colours of carriers: the network's own, or else those that are usual in the field."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.colors import is_color_like

_USUAL = {  # the first match counts
    r"offshore|offwind": "#2C6FB7",
    r"wind": "#74B9E7",
    r"solar|pv\b|\bcsp": "#F7D13E",
    r"hydrogen|\bh2\b": "#C65BB0",
    r"pump|\bphs": "#6FD6C8",
    r"river|\bror\b": "#3FB0A0",
    r"hydro|water|reservoir": "#1F7F78",
    r"nuclear|uranium": "#D1404A",
    r"lignite|brown coal": "#85623A",
    r"coal": "#4D4D4D",
    r"bio|wood": "#5A9E3F",
    r"gas|ccgt|ocgt|\bng\b": "#EE8A2E",
    r"oil|diesel": "#7B5C94",
    r"waste": "#B5B25C",
    r"geotherm": "#C79BBB",
    r"batter|storage": "#A9DB7A",
    r"thermal": "#B08968",
    r"other": "#BBBBBB",
}
_SPARE = ("#8C96A3", "#CC79A7", "#5D6B99", "#C9B79C", "#A0522D", "#7A8450")
_HATCHES = (None, "////", "....", "xxxx")


def carrier_fills(carriers: pd.Index, own: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Carriers that share a colour differ by their hatching."""
    fills, used, unknown = {}, Counter[str](), 0
    for carrier in sorted(carriers, key=lambda name: (len(name), name)):  # "solar" before "rooftop solar"
        usual = (colour for words, colour in _USUAL.items() if re.search(words, carrier, re.IGNORECASE))
        colour = own[carrier] if carrier in own and is_color_like(own[carrier]) else next(usual, "")
        if not colour:
            colour, unknown = _SPARE[unknown % len(_SPARE)], unknown + 1
        hatch = _HATCHES[used[colour] % len(_HATCHES)]
        fills[carrier] = {"facecolor": colour, "edgecolor": "white", "hatch": hatch}
        used[colour] += 1
    return {carrier: fills[carrier] for carrier in carriers}
