"""What every section of a config has in common."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def flatten(values: Any, prefix: str = "") -> dict[str, Any]:
    """Turn nested mappings into one mapping with dotted keys."""
    if not isinstance(values, dict) or (prefix and not values):
        return {prefix: values}
    return {
        dotted: leaf
        for key, value in values.items()
        for dotted, leaf in flatten(value, f"{prefix}.{key}" if prefix else str(key)).items()
    }
