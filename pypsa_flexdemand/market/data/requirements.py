"""Reserve requirements: as they are kept in `n.meta`, and as the model reads them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from itertools import count, pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from ...errors import InputError
from ..network import read_meta, update_meta
from ..products import DIRECTIONS, START
from ..values import as_list, flag, number, varying
from .settings import Settings

UNNAMED = "unnamed"
SERIES = ("up", "down", "shortfall_cost")
LISTS = ("buses", "carriers", "providers")
FLAGS = ("non_spinning", "wind", "largest_unit", "includes_faster", "deliverable")
TIMES = ("response_time", "block_hours", "hold_hours")

Declared = dict[str, Any]
"""The arguments of one call of `require_reserve` that are set."""


class FirmProduct(NamedTuple):
    """Requirements of one product count the same MW. Those of different products never do."""

    label: str
    attr: str  # the variable, and the series, with each provider's MW
    direction: str
    response_time: float | None  # minutes; None is that of the offers
    non_spinning: bool
    block_hours: float | None
    hold_hours: float | None

    def minutes(self, settings: Settings) -> float:
        """Within which it responds."""
        of_offers = settings.response_minutes(START if self.non_spinning else self.direction)
        return of_offers if self.response_time is None else self.response_time

    def can_stand_in_for(self, other: FirmProduct) -> bool:
        own, wanted = (np.inf if p.response_time is None else p.response_time for p in (self, other))
        is_ready = own <= wanted and self.non_spinning <= other.non_spinning
        lasts = (self.hold_hours or 0) >= (other.hold_hours or 0) and other.block_hours in (
            None,
            self.block_hours,
        )
        return self.direction == other.direction and is_ready and lasts


class Requirement(NamedTuple):
    """A minimum of firm reserve in one direction. Arrays are over the snapshots."""

    name: str
    product: FirmProduct
    mw: xr.DataArray
    steps: list[tuple[xr.DataArray, xr.DataArray]]  # MW of shortfall and their price, cheapest first
    buses: list[str] | None
    carriers: list[str] | None
    providers: list[str] | None
    wind: bool
    largest_unit: bool
    attrs: list[str]  # of the products whose MW count
    places: dict[str, float] | None  # the weight of each bus in a call
    call_attr: str  # the series of the buses with the MW that can arrive; empty if that is not asked

    @property
    def deliverable(self) -> bool:
        return bool(self.call_attr)

    @property
    def direction(self) -> str:
        return self.product.direction


def read_requirements(n: pypsa.Network) -> dict[str, Declared]:
    return {name: checked_requirement(n, name, given) for name, given in stored_requirements(n).items()}


def stored_requirements(n: pypsa.Network) -> dict[str, Declared]:
    meta = read_meta(n)
    in_format_1 = {UNNAMED: meta["requirement"]} if "requirement" in meta else {}
    return in_format_1 | meta.get("requirements", {})


def store_requirements(n: pypsa.Network, requirements: Mapping[str, Declared]) -> None:
    stored = _with_series(requirements, np.ndarray.tolist)
    update_meta(n, requirement=None, requirements=stored or None)


def move_requirements(n: pypsa.Network, sources: np.ndarray) -> None:
    """Give each snapshot the values that were stored for the one at that position."""
    store_requirements(n, _with_series(stored_requirements(n), lambda values: values[sources]))


def _with_series(
    requirements: Mapping[str, Declared], change: Callable[[np.ndarray], Any]
) -> dict[str, Declared]:
    def changed(key: str, value: Any) -> Any:
        if key == "shortfall_steps":
            return [[changed("up", part) for part in step] for step in value]
        return change(np.asarray(value)) if key in SERIES and np.ndim(value) else value

    return {name: {k: changed(k, v) for k, v in given.items()} for name, given in requirements.items()}


def checked_requirement(n: pypsa.Network, name: str, given: Mapping[str, Any]) -> Declared:
    whose = "The reserve requirement's" if name == UNNAMED else f"Reserve requirement {name!r}:"
    checked: Declared = {}
    for key, value in ((key, value) for key, value in given.items() if value is not None):
        what = f"{whose} {key}"
        if key in SERIES:
            checked[key] = varying(value, n.snapshots, what, least=0)
        elif key in LISTS:
            names = list(value) if pd.api.types.is_list_like(value) else [value]
            if not names:
                raise InputError(f"{what} is empty. Name at least one, or leave it out for all.")
            checked[key] = list(dict.fromkeys(map(str, names)))
        elif key in FLAGS:
            checked |= {key: True} if flag(value, what) else {}
        elif key == "shortfall_steps":
            checked[key] = _checked_steps(n, value, what)
        elif key == "places":
            checked[key] = _checked_places(value, what)
        else:
            checked[key] = str(value) if key == "product" else number(value, what, least=0)
    if checked.get("block_hours") == 0:
        raise InputError(f"{whose} block_hours is 0. Give the hours of a block, such as 4, or leave it out.")
    prices = [price for _, price in checked.get("shortfall_steps", [])]
    prices += [checked["shortfall_cost"]] if "shortfall_cost" in checked else []
    if any(np.any(later < earlier) for earlier, later in pairwise(prices)):
        raise InputError(
            f"{whose} shortfall gets cheaper as it grows. List the steps from the first MW that is missing, "
            "at rising prices, and give a shortfall_cost that is no lower than the last."
        )
    return checked


def _checked_places(places: Any, what: str) -> dict[str, float]:
    weights = places.items() if hasattr(places, "items") else ((bus, 1) for bus in as_list(places))
    checked = {str(bus): number(weight, f"{what}: the weight of {bus!r}", least=0) for bus, weight in weights}
    if not any(checked.values()):
        raise InputError(f"{what} is empty. Give at least one bus a weight above 0, or leave it out.")
    return checked


def _checked_steps(n: pypsa.Network, steps: Any, what: str) -> list[list[Any]]:
    pairs = list(steps) if pd.api.types.is_list_like(steps) else [steps]
    if not all(pd.api.types.is_list_like(pair) and len(pair) == 2 for pair in pairs):
        raise InputError(f"{what} must be a list of pairs (MW, price), such as [(50, 100), (50, 400)].")
    return [
        [varying(x, n.snapshots, f"{what}, step {k}", least=0) for x in pair]
        for k, pair in enumerate(pairs, 1)
    ]


def requirements_of(
    n: pypsa.Network, over_snapshots: Callable[[float | np.ndarray], xr.DataArray]
) -> list[Requirement]:
    products: dict[str, FirmProduct] = {}
    found: dict[str, Requirement] = {}
    declared = list(_by_direction(read_requirements(n)))
    own = [_product(products, way, given) for _, _, way, given in declared]
    calls = (f"reserve_call{k}" for k in count(1))
    for product, (name, label, way, given) in zip(own, declared, strict=True):
        if label in found:
            raise InputError(f"Two reserve requirements would be shown as {label!r}. Rename {name!r}.")
        steps = given.get("shortfall_steps", [])
        steps = [*steps, [np.inf, given["shortfall_cost"]]] if "shortfall_cost" in given else steps
        candidates = products.values() if "includes_faster" in given else [product]
        found[label] = Requirement(
            label,
            product,
            over_snapshots(given.get(way, 0.0)),
            [(over_snapshots(mw), over_snapshots(price)) for mw, price in steps],
            given.get("buses"),
            given.get("carriers"),
            given.get("providers"),
            way == "up" and "wind" in given,
            way == "up" and "largest_unit" in given,
            [other.attr for other in candidates if other.can_stand_in_for(product)],
            given.get("places"),
            next(calls) if "deliverable" in given else "",
        )
    return list(found.values())


def _by_direction(requirements: Mapping[str, Declared]) -> Iterator[tuple[str, str, str, Declared]]:
    for name, given in sorted(requirements.items(), key=lambda item: (item[0] != UNNAMED, item[0])):
        ways = [way for way in DIRECTIONS if way in given or (way == "up" and "largest_unit" in given)]
        for way in ways:
            yield name, way if name == UNNAMED else f"{name} {way}" if ways[1:] else name, way, given


def _product(known: dict[str, FirmProduct], way: str, given: Declared) -> FirmProduct:
    minutes, non_spinning = given.get("response_time"), given.get("non_spinning", False)
    words = ([] if minutes is None else [f"{minutes:g} min"]) + ["non-spinning"] * non_spinning
    terms = minutes, non_spinning, given.get("block_hours"), given.get("hold_hours")
    label = " ".join([*([given["product"]] if "product" in given else words), way])
    if "product" not in given and label in known and known[label][3:] != terms:
        block, hold = terms[2:]
        label += f" in blocks of {block:g} h" if block else " by snapshot"
        label += f" held {hold:g} h" if hold else ""
    attr = f"firm_{way}" + ("" if label == way else str(1 + sum(p.direction == way for p in known.values())))
    product = known.setdefault(label, FirmProduct(label, attr, way, *terms))
    if product[3:] != terms:
        raise InputError(
            f"The requirements of the product {label!r} differ in response_time or non_spinning, or in "
            "block_hours or hold_hours. Give them the same, or different products."
        )
    return product
