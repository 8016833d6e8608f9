"""How much of a default correlation is only persistence? Fits, verdicts and forecasts of default counts.

The names in `__all__` are public. `__init__.pyi` lists them, and each is imported on first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
