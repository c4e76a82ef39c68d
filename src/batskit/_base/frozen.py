"""Helpers for frozen dataclasses that check and convert their own arguments."""

import dataclasses
from typing import Any


class Frozen:
    """A base that leaves cached values out of pickles, and keeps arrays read-only."""

    def _set(self, **values: Any) -> None:
        for value in values.values():
            if hasattr(value, "setflags"):
                value.setflags(write=False)
        self.__dict__.update(values)

    def __post_init__(self) -> None:
        self._set(**self.__dict__)

    def __getstate__(self) -> dict[str, Any]:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: self.__dict__[field.name] for field in fields}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)
