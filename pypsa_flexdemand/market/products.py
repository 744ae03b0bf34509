"""The reserve products that a provider sells."""

from __future__ import annotations

from typing import NamedTuple

DIRECTIONS = ("up", "down")
OPPOSITE = {"up": "down", "down": "up"}
START = "start"  # the direction of non-spinning reserve: from off toward the provider's range


class Product(NamedTuple):
    name: str
    title: str
    direction: str
    response_time: str  # the setting that holds its minutes

    @property
    def offer(self) -> str:
        """The attribute with its price."""
        return f"reserve_{self.name}_cost"

    @property
    def cap(self) -> str:
        """The attribute with the most MW that are offered."""
        return f"reserve_{self.name}_max"

    @property
    def held(self) -> str:
        """The variable, and the series, with its MW."""
        return f"reserve_{self.name}"


UP = Product("up", "up", "up", "spinning_minutes")
DOWN = Product("down", "down", "down", "spinning_minutes")
NON_SPINNING = Product("non_spinning", "non-spinning", START, "non_spinning_minutes")
PRODUCTS = (UP, DOWN, NON_SPINNING)
PRODUCT_NAMES = tuple(product.name for product in PRODUCTS)


def products_in(direction: str) -> list[Product]:
    return [product for product in PRODUCTS if product.direction == direction]
