"""Stochastic energy and reserve markets with flexible industry, as a PyPSA hook."""

from __future__ import annotations

import lazy_loader

# The names stand in __init__.pyi and load on first use, so `flexdemand --help` need not import PyPSA.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
