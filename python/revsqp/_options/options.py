"""`Options`: setting them from text, mappings and files, and writing them out."""

import json
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

from .._core import EngineOptions
from . import file
from .table import OPTIONS, OptionTable
from .text import looks_like_product, parse_line, parse_value, title

OptionsLike: TypeAlias = "Options | Mapping[str, Any] | str | Sequence[str] | None"
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_BOTH_TOLERANCES = ("linear_feasibility_tolerance", "nonlinear_feasibility_tolerance")
_WORDS = {"list": ("Nolist", "List"), "warm_start": ("Cold Start", "Warm Start")}


class OptionWarning(UserWarning):
    """An option was not used as given: it is out of range, or means nothing to this solver."""


def warn(message: str, category: type[Warning] = OptionWarning, *others: str) -> None:
    """Warns at the first caller outside this package and the folders in `others`."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith((_PACKAGE, *others)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class Options(OptionTable):
    """The options of a solve, as snake_case attributes. `docs/options.md` lists them.

    `options` is another `Options`, a mapping, a string of option lines or a list of such strings.
    An unknown option raises ValueError. A value out of range takes the default, with a warning.
    `str(options)` is an option file that reads back equal; streams are no part of either.
    """

    __slots__ = ("_engine", "_is_analysed", "_is_monitored", "_is_plain", "_may_conflict")

    def __init__(self, options: OptionsLike = None, /, **values: Any) -> None:
        self._values = {}
        self._engine: EngineOptions | None = None
        self._is_analysed = self._is_monitored = self._may_conflict = False
        # Whether setting these options has neither warned nor printed.
        self._is_plain = True
        self.update(options, **values)

    @classmethod
    def from_file(cls, source: file.Source) -> Self:
        """Reads an option file, from a path or a stream."""
        return cls(file.read(source))

    def update(self, options: OptionsLike = None, /, **values: Any) -> None:
        """Sets more options. If any is faulty, none is set."""
        before = dict(self._values)
        try:
            for given in (options, values):
                self._update(given)
        except BaseException:
            self._values = before
            raise
        finally:
            self._note_change()

    @property
    def feasibility_tolerance(self) -> float:
        """Sets the linear and the nonlinear tolerance together, and reads as the linear one."""
        return self.linear_feasibility_tolerance

    @feasibility_tolerance.setter
    def feasibility_tolerance(self, value: float | None) -> None:
        self._set("feasibility_tolerance", value)

    def __str__(self) -> str:
        # List comes last, so that reading the text back echoes nothing.
        stored = self._stored()
        lines = [_line(name, stored[name]) for name in OPTIONS if name in stored]
        return "\n  ".join(["Begin", *lines]) + "\nEnd"

    def __repr__(self) -> str:
        return f"Options({', '.join(f'{k}={v!r}' for k, v in sorted(self._values.items()))})"

    def __eq__(self, other: object) -> bool:
        return self._stored() == other._stored() if isinstance(other, Options) else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return Options, (str(self),)

    def __copy__(self) -> "Options":
        return Options(self)

    def __deepcopy__(self, memo: object) -> "Options":
        return Options(self)

    def _stored(self) -> dict[str, Any]:
        return {name: value for name, value in self._values.items() if not hasattr(value, "write")}

    def _update(self, given: OptionsLike) -> None:
        if given is None:
            return
        if isinstance(given, Options):
            self._values |= given._values
        elif isinstance(given, Mapping):
            for key, value in given.items():
                self._set_item(key, value)
        elif isinstance(given, str):
            self._read(given)
        elif isinstance(given, list | tuple) and all(isinstance(text, str) for text in given):
            self._read("\n".join(text.rstrip("\r\n") for text in given))
        else:
            raise TypeError(
                "options must be an Options, a mapping, a string or a list of strings; "
                "for a file, use Options.from_file"
            )

    def _read(self, text: str) -> None:
        heading, lines = file.split(text)
        for number, line, _ in heading[:100]:
            if _is_setting(line):
                warn(f"line {number}, {line!r}, stands above Begin and is ignored")
                self._is_plain = False
        for number, line, whole in lines:
            if looks_like_product(whole):
                warn(f"line {number}, {whole[:80]!r}, is read as {line!r}: a star starts a comment")
                self._is_plain = False
            try:
                self._set_line(line)
            except (TypeError, ValueError) as error:
                raise ValueError(f"line {number}, {line[:80]!r}: {error}") from None

    def _set_line(self, line: str) -> None:
        name, implied, text = parse_line(line)
        was_listing = self.list
        if not text and implied is not None:
            self._set(name, implied)
        else:
            self._set_qualified(
                name, implied, OPTIONS[name].parse(text) if name in OPTIONS else parse_value(text)
            )
        if was_listing and name != "list":
            print(line, file=self.output)

    def _set_item(self, key: Any, value: Any) -> None:
        try:
            name, implied, text = (key, None, "") if key in OPTIONS else parse_line(str(key))
            if text:
                raise ValueError("the key must be a keyword alone")
            self._set_qualified(name, implied, value)
        except (TypeError, ValueError) as error:
            raise type(error)(f"option {key!r:.80}: {error}") from None
        if self.list and name in self._stored() and name != "list":
            print(_line(name, self._values[name]), file=self.output)

    def _set_qualified(self, name: str, implied: object, value: Any) -> None:
        """Sets an option whose phrase may imply a value itself, as in `Cold Start = Yes`."""
        is_yes = value is True or (isinstance(value, str) and value.lower() == "yes")
        if implied is not None and is_yes:
            value = implied
        elif implied is False and value is not None:
            value = not OPTIONS[name].convert(value)
        self._set(name, value)

    def _set(self, name: str, value: Any) -> None:
        if name == "defaults":
            if OPTIONS["list"].convert(value):
                self._values = {k: v for k, v in self._values.items() if k == "output"}
            return
        if name == "print_file":
            # NPSOL's name for the monitoring file, where 0 and not -1 means none.
            name, value = "monitoring_file", value or -1
        names = _BOTH_TOLERANCES if name == "feasibility_tolerance" else (name,)
        option = OPTIONS[names[0]]
        if value is not None and (missed := option.range_missed(value := option.convert(value))):
            warn(f"{title(name)} must be {missed}, not {value}: the default is used")
            value, self._is_plain = None, False
        for each in names:
            if value is None:
                self._values.pop(each, None)
            else:
                self._values[each] = value
        self._note_change()

    def _note_change(self) -> None:
        self._engine = None
        self._is_monitored = bool(self.major_print_level or self.minor_print_level or self.history)
        self._is_analysed = self.sensitivity or self.covariance
        self._may_conflict = any(
            name.endswith(("at_variable", "optimality_tolerance")) for name in self._values
        )
        self._is_plain &= not self.list

    @staticmethod
    def _knows(key: str) -> bool:
        try:
            return key in OPTIONS or not parse_line(key).text
        except ValueError:
            return False

    def _set_private(self, **values: object) -> None:
        """Sets fields of the engine's options that only our own fronts use."""
        self._values |= values
        self._note_change()

    def _for_engine(self, x_scale: list[float] | None = None) -> EngineOptions:
        if self._engine is not None and x_scale is None:
            return self._engine
        values = self._engine_values()
        if x_scale is not None:
            return EngineOptions(values | {"x_scale": x_scale})
        self._engine = EngineOptions(values)
        return self._engine

    def _engine_values(self) -> dict[str, Any]:
        values = {k: v for k, v in self._values.items() if k not in OPTIONS or OPTIONS[k].is_engine}
        values["major_detail"] = _detail(max(self.major_print_level, self.history))
        values["minor_detail"] = _detail(self.minor_print_level)
        return values

    def _engine_changes(self, earlier: "Options") -> dict[str, Any]:
        """What differs for the engine from `earlier`, with None for a return to the default."""
        old, new = earlier._engine_values(), self._engine_values()
        return {name: new.get(name) for name in old | new if new.get(name) != old.get(name)}

    def _warn_of_conflicts(self, n: int) -> None:
        """Warns of the options that other options, or `n` variables, rule out."""
        for name, reason in self._for_engine().conflicts(n):
            warn(f"{title(name)} {reason}: the default is used")


def _detail(level: int) -> str:
    return ("Off", "Summary", "Vectors", "Factors")[(level > 0) + (level >= 20) + (level >= 30)]


def _line(name: str, value: Any) -> str:
    if name in _WORDS:
        return _WORDS[name][value]
    if isinstance(value, bool):
        return f"{title(name)} = {'Yes' if value else 'No'}"
    return f"{title(name)} = {json.dumps(value) if isinstance(value, str) else value}"


def _is_setting(line: str) -> bool:
    try:
        parse_value(parse_line(line).text)
    except ValueError:
        return False
    return True
