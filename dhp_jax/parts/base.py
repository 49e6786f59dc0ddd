"""What all parts share: parameters that declare their constraint and axes once."""

import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dhp_jax.data.inputs import flat_names
from dhp_jax.messages import InputError, choose, listed, warn
from dhp_jax.parts.constraints import Constraint, Gaussian, real

SERIES_AXES = ("series", "source", "target")
PAIR = ("source", "target")
Path = tuple[str | int, ...]
Values = Any  # A declared field takes a number, a list, an array or None, and holds an array of floats.


def _as_floats(value: Any) -> Any:
    if value is None or isinstance(value, jax.core.Tracer):
        return value if value is None else value * 1.0
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value)):
        return jnp.asarray(value) * 1.0
    try:
        is_frozen = isinstance(value, jax.Array) or (isinstance(value, np.ndarray) and not value.flags.writeable)
        return np.array(value, dtype=float, copy=None if is_frozen else True)  # The caller may change theirs later.
    except (TypeError, ValueError):
        raise InputError(f"Parameters must be numbers or rectangular arrays of numbers, not {value!r}.") from None


def parameter(constraint: Constraint, default: Any = None, *, axes: Sequence[str] = (), name: str = "") -> Any:
    """Declare a field to be estimated. None means that `start` will take its first value from the data.

    A value with fewer dimensions than `axes` has the leading ones, and is shared over the rest.
    """
    metadata = {"constraint": constraint, "axes": tuple(axes), "name": name, "estimated": True}
    return eqx.field(default=default, converter=_as_floats, metadata=metadata)


def constant(
    constraint: Constraint = real,
    default: Any = None,
    *,
    axes: Sequence[str] = (),
    saved_if_set: bool = False,
    kw_only: bool = False,
) -> Any:
    """Declare an array field that is never estimated. With `saved_if_set`, a default of None stays out of files.

    With `kw_only`, it is given by name alone, and so moves no positional argument of a subclass.
    """
    metadata = {"constraint": constraint, "axes": tuple(axes), "name": "", "estimated": False}
    metadata |= {"saved_if_set": True} if saved_if_set and default is None else {}
    return eqx.field(default=default, converter=_as_floats, metadata=metadata, kw_only=kw_only)


def setting(default: Any = dataclasses.MISSING, **options: Any) -> Any:
    """Declare a field that shapes the computation, such as a number of lags. Changing it compiles anew."""
    return eqx.field(static=True, default=default, **options)


class Parameter(NamedTuple):
    """One declared array, as found in a model."""

    name: str
    path: Path
    part: "Part"
    constraint: Constraint
    declared_axes: tuple[str, ...]
    estimated: bool

    @property
    def field(self) -> str:
        return str(self.path[-1])

    @property
    def value(self) -> Any:
        return vars(self.part)[self.field]

    @property
    def axes(self) -> tuple[str, ...]:
        spare = (f"{self.field}_{axis}" for axis in range(np.ndim(self.value)))
        return (*self.declared_axes, *spare)[: np.ndim(self.value)]

    @property
    def fixed(self) -> bool:
        return self.field in self.part.fixed

    def axis_labels(self, series: Sequence[str]) -> dict[str, list[Any]]:
        sizes = zip(self.axes, np.shape(self.value), strict=True)
        return {
            axis: list(series) if axis in SERIES_AXES and size == len(series) else self.part.labels(axis, size)
            for axis, size in sizes
        }


class Part(eqx.Module):
    """An immutable piece of a model. Name parameters in `fixed` to hold them at their values."""

    fixed: tuple[str, ...] = eqx.field(static=True, default=(), converter=tuple, kw_only=True)

    kinds: ClassVar[dict[str, type["Part"]]] = {}  # Every part defined so far, for opening saved fits.

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        Part.kinds[cls.kind()] = cls

    @classmethod
    def kind(cls) -> str:
        return cls.__name__ if cls.__module__.startswith("dhp_jax.") else f"user.{cls.__name__}"

    def __check_init__(self) -> None:
        own = list(_own_parameters(self, (), ""))
        for field in self.fixed:
            choose(f"parameter of {type(self).__name__}", field, [entry.field for entry in own])
        for entry in own:
            if entry.value is None or isinstance(entry.value, jax.core.Tracer):
                continue
            allowed = entry.constraint.contains(entry.value)
            if not allowed.all():
                shown = listed(f"{value:g}" for value in np.ravel(entry.value)[~allowed.ravel()])
                raise InputError(f"{entry.name} must be {entry.constraint.description}, but holds {shown}.")

    def start(self, data: Any) -> Self:
        """A copy with omitted values taken from the data."""
        return self

    def log_prior(self) -> Array | float:
        """Shrinkage that belongs to the part itself. Fitting adds it to the log-likelihood."""
        return 0.0

    def scope(self) -> str:
        """A prefix for the names of the parameters inside this part."""
        return ""

    def labels(self, axis: str, size: int) -> list[Any]:
        return list(range(1, size + 1))

    def free_entries(self, field: str) -> np.ndarray | None:
        """Which entries of a parameter are estimated, where not all are."""
        return None

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Their values are unchecked, and so it is usable under jit."""
        copy, fields = object.__new__(type(self)), dataclasses.fields(type(self))
        if unknown := changes.keys() - vars(self).keys():
            names = [field.name for field in fields]
            warn(
                f"{type(self).__name__} has no field {listed(sorted(unknown))}, so replace ignores that. Choose from: "
                f"{listed(names, 30)}. To set a parameter by its name, use with_values."
            )
        for field in fields:
            value = changes.get(field.name, vars(self)[field.name])
            if field.name in changes and ("constraint" in field.metadata or isinstance(value, list | Part)):
                value = field.metadata.get("converter", lambda same: same)(value)
            object.__setattr__(copy, field.name, value)
        return copy

    def with_defaults(self, **values: Any) -> Self:
        """A copy with these values in the fields that are still None."""
        return self.replace(**{field: value for field, value in values.items() if getattr(self, field) is None})

    def walk(self) -> Iterator[tuple[Path, str, "Part"]]:
        """This part and all those inside it, each with its path and the prefix of its parameters."""
        return _walk(self, (), "")

    def declared(self) -> list[Parameter]:
        """Every declared array, under a distinct name."""
        found: dict[str, Parameter] = {}
        for path, prefix, part in _walk(self, (), ""):
            for entry in _own_parameters(part, path, prefix):
                name, copy = entry.name, 1
                while name in found:
                    name = f"{entry.name}_{(copy := copy + 1)}"
                found[name] = entry if copy == 1 else entry._replace(name=name)
        return list(found.values())

    def parameters(self) -> dict[str, Parameter]:
        return {entry.name: entry for entry in self.declared() if entry.estimated and np.size(entry.value)}

    @property
    def values(self) -> dict[str, Any]:
        """The value of every parameter, by name."""
        return {name: entry.value for name, entry in self.parameters().items()}

    def with_values(self, values: dict[str, Any]) -> Self:
        """A copy with parameters replaced by name."""
        known = self.parameters()
        for name, value in values.items():
            choose("parameter", name, known)
            self = set_at(self, known[name].path, value)
        return self

    def fix(self, *names: str | Iterable[str]) -> Self:
        """A copy in which fitting leaves the named parameters as they are."""
        for name in flat_names(names):
            choose("parameter", name, known := self.parameters())
            entry = known[name]
            self = set_at(self, (*entry.path[:-1], "fixed"), tuple(sorted({*entry.part.fixed, entry.field})))
        return self

    @property
    def has_gaussian_process(self) -> bool:
        return any(isinstance(entry.constraint, Gaussian) for entry in self.declared())

    def total_log_prior(self) -> Array | float:
        return sum(part.log_prior() for _, _, part in self.walk())

    @property
    def n_series(self) -> int:
        """The number of series that the shapes of the parameters imply."""
        sizes = [
            size
            for entry in self.declared()
            for axis, size in zip(entry.axes, np.shape(entry.value), strict=True)
            if axis in SERIES_AXES
        ]
        return max(sizes, default=1)

    def check(self, n_series: int) -> None:
        """Refuse missing values, and shapes that do not suit this many series."""
        for entry in self.declared():
            if entry.value is None and entry.estimated:
                raise InputError(f"The model has no value for {entry.name}. Give one, or estimate it with dhp.fit.")
            shape = np.shape(entry.value)
            wrong = any(
                axis in SERIES_AXES and size not in (1, n_series) for axis, size in zip(entry.axes, shape, strict=True)
            )
            if wrong or (entry.axes[-1:] == ("source",) and shape[-1] > 1):
                raise InputError(
                    f"{entry.name} has shape {shape}, which does not suit {n_series} series. "
                    f"Its axes are [{', '.join(entry.declared_axes)}]."
                )


# These are functions, and read `vars`, because looking a method up on a module costs more than all their work.
def _own_parameters(part: Part, path: Path, prefix: str) -> Iterator[Parameter]:
    for field in dataclasses.fields(type(part)):
        if "constraint" in (meta := field.metadata):
            name = prefix + (meta["name"] or field.name)
            yield Parameter(name, (*path, field.name), part, meta["constraint"], meta["axes"], meta["estimated"])


def _walk(part: Part, path: Path, prefix: str) -> Iterator[tuple[Path, str, Part]]:
    prefix += f"{scope}." if (scope := type(part).scope(part)) else ""
    yield path, prefix, part
    for field in dataclasses.fields(type(part)):
        value = vars(part)[field.name]
        for place, item in (
            [((index,), item) for index, item in enumerate(value)] if type(value) is tuple else [((), value)]
        ):
            if Part in type(item).__mro__:
                yield from _walk(item, (*path, field.name, *place), prefix)


def get_at(node: Any, path: Path) -> Any:
    for step in path:
        node = node[step] if isinstance(step, int) else getattr(node, step)
    return node


def set_at(node: Any, path: Path, value: Any) -> Any:
    """A copy of nested parts and tuples with one field replaced."""
    step = path[0]
    inner = value if len(path) == 1 else set_at(get_at(node, path[:1]), path[1:], value)
    return (*node[:step], inner, *node[step + 1 :]) if isinstance(step, int) else node.replace(**{step: inner})
