"""How a result shows itself in a notebook, without importing the reports that lie above it."""

from collections.abc import Callable
from typing import Any, ClassVar


class Summarized:
    """Shows its verdict and findings in a notebook. The package's root supplies the renderer."""

    _renderer: ClassVar[Callable[[Any], str]]

    def _repr_html_(self) -> str:
        return Summarized._renderer(self)
