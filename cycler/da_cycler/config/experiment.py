"""The public `Experiment`: one name under which users' programs make and recognise any config.

Elsewhere in the source it only names the type of what the public functions return.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pydantic import GetCoreSchemaHandler, model_validator
from pydantic_core import CoreSchema, core_schema

from da_cycler.config.base import Config
from da_cycler.config.by_model import BlendedConfig, kind_of

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(Config)


class _StandsForAnyConfig(ModelMetaclass):
    """Make `Experiment(...)` build, and `isinstance` accept, the config of any kind of model.

    A user's subclass of `Experiment` stays an ordinary class, for the blended model.
    """

    def __call__(cls, /, **given: Any) -> Any:
        return kind_of(given)(**given) if cls is Experiment else super().__call__(**given)

    def __instancecheck__(cls, instance: Any) -> bool:
        return issubclass(instance.__class__, cls)

    def __subclasscheck__(cls, subclass: type) -> bool:
        return type.__subclasscheck__(Config if cls is Experiment else cls, subclass)


class Experiment(BlendedConfig, metaclass=_StandsForAnyConfig):
    """A cycling experiment. Only case.kind is required: the rest defaults to the case's values."""

    @classmethod
    def model_validate(cls, obj: Any, **options: Any) -> Any:
        """Hand options such as `strict` on, which the validator below cannot."""
        if cls is Experiment and not isinstance(obj, Config):
            return kind_of(obj).model_validate(obj, **options)
        return super().model_validate(obj, **options)

    @model_validator(mode="wrap")
    @classmethod
    def _read_any_kind(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        if cls is not Experiment:
            return validate(given)
        return given if isinstance(given, Config) else kind_of(given).model_validate(given)

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        """Let each config's own class serialise it when it is a field of another pydantic model."""
        schema = handler(source)
        if BlendedConfig in cls.__bases__:  # true of `Experiment`, but not of a user's subclass
            resolved: Any = handler.resolve_ref_schema(schema)
            resolved["serialization"] = core_schema.wrap_serializer_function_ser_schema(
                lambda config, dump: dump(config), schema=core_schema.any_schema()
            )
        return schema
