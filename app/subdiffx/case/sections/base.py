"""What all sections share."""

from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator


class Section(BaseModel):
    """A frozen table that refuses unknown keys, and takes None for "not given"."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _drop_none(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return {str(key): value for key, value in data.items() if value is not None}

    def _resolve(self, key: str, value: object) -> None:
        """Fill in a default that depends on other keys, while the table is being built."""
        self.__dict__[key] = value
