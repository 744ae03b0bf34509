"""Make scenarios of wind, load and outages, and reduce many to a few. Wind is per unit of capacity."""

import lazy_loader

# Outages need PyPSA, which is slow to import. The names are in __init__.pyi.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
