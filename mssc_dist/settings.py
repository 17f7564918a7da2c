"""Every option of a solve, validated."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from mssc_dist.errors import InputError

TIGHTEST_GAP = 1e-8

_PAPER = {
    "heuristic": "multistart",
    "ascent": False,
    "aggregation": "k",
    "dual_box": "estimated",
    "disaggregation": "average",
    "partition_update": "min-inc",
    "columns_per_iteration": 10,
    "pricing": "discs",
    "branching": "ryan-foster",
}


class Settings(BaseModel):
    """Options of `solve`. Those after `preset` choose the method, and override the preset."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    gap: float = Field(default=1e-4, ge=0, lt=1)
    time_limit: float | None = Field(default=None, ge=0)
    node_limit: int | None = Field(default=None, ge=1)
    seed: int = Field(default=0, ge=0)
    backend: Literal["auto", "local", "ray"] = "auto"
    workers: int | None = Field(default=None, ge=1)
    threads: int | None = Field(default=None, ge=1, le=1024)
    address: str | None = None
    dashboard: bool = False

    preset: Literal["fast", "paper"] = "fast"
    heuristic: Literal["population", "multistart"] = "population"
    ascent: bool = True
    aggregation: Literal["k", "n/4", "n/2", "n"] = "k"
    dual_box: Literal["centred", "estimated"] = "centred"
    disaggregation: Literal["anchored", "average", "sparse", "complementary"] = "anchored"
    partition_update: Literal["min-inc", "min-rc"] = "min-inc"
    columns_per_iteration: int | None = Field(default=None, ge=1)
    pricing: Literal["auto", "boxes", "corners", "discs", "points", "cylinders", "semidefinite"] = "auto"
    branching: Literal["auto", "ryan-foster"] = "auto"

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, options: Any) -> Any:
        if isinstance(options, dict) and options.get("preset") == "paper":
            return _PAPER | options
        return options

    @property
    def tolerance(self) -> float:
        """The relative gap at which a clustering counts as optimal."""
        return max(self.gap, TIGHTEST_GAP)


def with_options(settings: Settings | Mapping[str, Any] | None, options: dict[str, Any]) -> Settings:
    """`settings` with `options` laid over it, or a one-line `InputError`."""
    if not isinstance(settings, Settings | Mapping | None):
        raise InputError(f"settings must be a Settings or a dict, got {settings!r}")
    chosen = (
        settings.model_dump(exclude_unset=True) if isinstance(settings, Settings) else dict(settings or {})
    )
    try:
        return Settings.model_validate(chosen | options)
    except ValidationError as error:
        first = error.errors()[0]
        reason = "there is no such option" if first["type"] == "extra_forbidden" else first["msg"].lower()
        raise InputError(f"{first['loc'][0]} = {first['input']!r}: {reason}") from None
