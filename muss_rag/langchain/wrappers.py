"""What `bind`, `configurable_fields`, `with_retry` and their like return for a retriever.

LangChain's own wrappers hand `retrieve` to the retriever inside, without the bound options, and rebuild it
from all its fields, which forgets which of them were set. Either would lose a filter.
"""

from collections.abc import Callable
from functools import partial, wraps
from inspect import iscoroutinefunction
from typing import TYPE_CHECKING, Any

from langchain_core.runnables import (
    ConfigurableField,
    Runnable,
    RunnableBinding,
    RunnableConfig,
    RunnableLambda,
    RunnableSerializable,
    RunnableWithFallbacks,
    ensure_config,
)
from langchain_core.runnables.base import RunnableBindingBase
from langchain_core.runnables.config import merge_configs
from langchain_core.runnables.configurable import (
    DynamicRunnable,
    RunnableConfigurableAlternatives,
    RunnableConfigurableFields,
)
from langchain_core.runnables.retry import RunnableRetry

from muss_rag.retrieval.options import overlaid
from muss_rag.stores.fields import flattened


def _in_our_wrapper(name: str) -> Callable[..., Any]:
    """LangChain's method, with the wrapper that it returns exchanged for our subclass of it."""

    @wraps(getattr(RunnableSerializable, name))
    def method(self: Any, *arguments: Any, **named: Any) -> Any:
        wrapper = getattr(super(_Wrappable, self), name)(*arguments, **named)
        ours = _SUBCLASSES.get(type(wrapper))
        return wrapper if ours is None else ours(**dict(wrapper))

    return method


class _Wrappable:
    if not TYPE_CHECKING:
        configurable_alternatives = _in_our_wrapper("configurable_alternatives")
        with_alisteners = _in_our_wrapper("with_alisteners")
        with_config = _in_our_wrapper("with_config")
        with_fallbacks = _in_our_wrapper("with_fallbacks")
        with_listeners = _in_our_wrapper("with_listeners")
        with_retry = _in_our_wrapper("with_retry")
        with_types = _in_our_wrapper("with_types")


class Bindable(_Wrappable):
    """For a `Runnable` that has `retrieve` too."""

    def bind(self: Any, **kwargs: Any) -> "Binding":
        """This retriever with some options set, over all earlier settings."""
        return Binding(bound=self, kwargs=flattened(kwargs), config={})

    def with_config(self: Any, config: RunnableConfig | None = None, **kwargs: Any) -> "Binding":
        """This retriever with a configuration, as for any `Runnable`."""
        return Binding(bound=self, kwargs={}, config={**(config or {}), **kwargs})  # type: ignore[typeddict-item]


class _Wrapper(_Wrappable):
    def bind(self: Any, **kwargs: Any) -> Runnable[Any, Any]:
        return Binding(bound=self, kwargs=flattened(kwargs), config={})

    def retrieve(self, query: Any, **options: Any) -> Any:
        return _searches(self, {}, flattened(options))[0](query)

    async def aretrieve(self, query: Any, **options: Any) -> Any:
        return await _searches(self, {}, flattened(options))[1](query)


def _searches(runnable: Any, config: RunnableConfig, options: dict[str, Any]) -> tuple[Any, Any]:
    """`retrieve` and `aretrieve` of the retriever inside, with what each wrapper on the way adds."""
    if isinstance(runnable, DynamicRunnable):
        return _searches(*runnable.prepare(config), options)
    if isinstance(runnable, RunnableWithFallbacks):  # The fallbacks need not have `retrieve`.
        return _searches(runnable.runnable, config, options)
    if not isinstance(runnable, RunnableBindingBase):
        return partial(runnable.retrieve, **options), partial(runnable.aretrieve, **options)
    options = overlaid(runnable.kwargs, options)
    searches = _searches(runnable.bound, merge_configs(runnable.config, config), options)
    if isinstance(runnable, RunnableRetry):
        retrying = runnable.model_copy(update={"bound": RunnableLambda(*searches)})
        return retrying.invoke, retrying.ainvoke
    return searches


class Binding(_Wrapper, RunnableBinding):
    def bind(self, **kwargs: Any) -> Runnable[Any, Any]:
        return self.model_copy(update={"kwargs": overlaid(self.kwargs, flattened(kwargs))})


def _key_by_key(call: Callable[..., Any]) -> Callable[..., Any]:
    """LangChain would put a call's `vector_store_kwargs` in place of all the bound ones."""

    def method(self: Binding, *given: Any, **named: Any) -> Any:
        return call(self, *given, **overlaid(self.kwargs, flattened(named)))

    async def amethod(*given: Any, **named: Any) -> Any:
        return await method(*given, **named)

    return wraps(call)(amethod if iscoroutinefunction(call) else method)


for _name, _call in vars(RunnableBindingBase).items():
    if _name.removeprefix("a").startswith(("invoke", "batch", "stream", "transform")):
        setattr(Binding, _name, _key_by_key(_call))


class Retry(_Wrapper, RunnableRetry):
    pass


class WithFallbacks(_Wrapper, RunnableWithFallbacks):
    pass


class Alternatives(_Wrapper, RunnableConfigurableAlternatives):
    pass


_SUBCLASSES: dict[type, Callable[..., Any]] = {
    RunnableBinding: Binding,
    RunnableRetry: Retry,
    RunnableWithFallbacks: WithFallbacks,
    RunnableConfigurableAlternatives: Alternatives,
}


class Configurable(_Wrapper, RunnableConfigurableFields):
    is_bound: bool = False
    """Whether the retriever has taken in the default of each choice among options."""

    def bind(self, **kwargs: Any) -> Runnable[Any, Any]:
        """The options go into the retriever: they win over this configuration, and a later one over them."""
        retriever: Any = self.prepare()[0]
        ours = {spec.id for spec in self.fields.values()}
        config = self.config or {}
        others = {id: value for id, value in config.get("configurable", {}).items() if id not in ours}
        update = {"default": retriever._with_options(kwargs), "config": {**config, "configurable": others}}
        return self.model_copy(update={**update, "is_bound": True})

    def _prepare(self, config: RunnableConfig | None = None) -> tuple[Runnable[Any, Any], RunnableConfig]:
        config = ensure_config(config)
        given, names = config.get("configurable", {}), {spec.id: name for name, spec in self.fields.items()}
        # A choice among options has a default, which is earlier than anything given.
        update = {
            name: _chosen(spec, spec.default)
            for name, spec in self.fields.items()
            if not (self.is_bound or isinstance(spec, ConfigurableField) or spec.id in given)
        }
        update |= {names[id]: _chosen(self.fields[names[id]], given[id]) for id in given if id in names}
        return self.default.model_copy(update=update) if update else self.default, config


def _chosen(spec: Any, value: Any) -> Any:
    if isinstance(spec, ConfigurableField):
        return value
    if isinstance(spec.default, str):
        return spec.options[value or spec.default]
    return [spec.options[key] for key in value]
