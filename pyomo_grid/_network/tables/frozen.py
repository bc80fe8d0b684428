"""A DataFrame that refuses to be changed in place. Its copies and selections are ordinary ones."""

from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..._errors import InputError


def _refuse(*_: Any, **__: Any) -> NoReturn:
    raise InputError(
        "a network's equipment is read-only; "
        "net.edit(open=[...], close=[...], values={...}) makes a changed network"
    )


class _Indexer:
    def __init__(self, theirs: Any) -> None:
        self._theirs = theirs

    def __getitem__(self, key: Any) -> Any:
        return self._theirs[key]

    def __call__(self, axis: Any = None) -> "_Indexer":
        return _Indexer(self._theirs(axis))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._theirs, name)  # pandas calls its indexers' own methods

    __setitem__ = _refuse


def _reading(name: str) -> property:
    return property(lambda frame: _Indexer(getattr(pd.DataFrame, name).fget(frame)))


class ReadOnlyFrame(pd.DataFrame):
    loc, iloc, at, iat = map(_reading, ("loc", "iloc", "at", "iat"))
    __setitem__ = __delitem__ = insert = isetitem = update = _update_inplace = _refuse

    @property
    def _constructor(self) -> type[pd.DataFrame]:
        return pd.DataFrame

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and name in ("index", "columns", *self.columns):
            _refuse()
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return frozen, (self.copy(),)


def frozen(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame, ReadOnlyFrame):
        return frame
    columns = {}
    for name, column in frame.items():
        if isinstance(column.dtype, np.dtype) and column.dtype != object:
            # In pandas 2 a column is a view, through which the frame could be written.
            columns[name] = values = column.to_numpy(copy=True)
            values.flags.writeable = False
        else:
            columns[name] = column.copy()
    return ReadOnlyFrame(columns, index=frame.index, copy=False)
