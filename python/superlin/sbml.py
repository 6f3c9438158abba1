"""Models in the Systems Biology Markup Language, as superlin's formulas. See docs/petab.md."""

import functools
import math
import os
from collections.abc import Collection, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ._arguments import Floats, floats
from ._biology.extra import require

require("libsbml")

from ._biology.document import Parts, read_document  # noqa: E402
from ._biology.evaluation import Evaluation  # noqa: E402
from ._biology.events import Events  # noqa: E402
from ._biology.network import Network, Setting  # noqa: E402
from ._biology.terms import ATOM, TIME, Script, Term, number  # noqa: E402

__all__ = ["Model", "load"]


class _FreeParameters(Setting):
    """Each parameter with a value is left to be fitted. `names` has the formula's, by id."""

    def __init__(self, script: Script) -> None:
        super().__init__(Term(script.fresh("t"), ATOM, frozenset([TIME])))
        self.script = script
        self.names: dict[str, str] = {}
        self.values: dict[str, float] = {}

    def parameter(self, name: str, value: float, is_local: bool) -> Term:
        if not math.isfinite(value):
            return number(value)
        own = self.script.fresh(name) if is_local else self.script.claim(name)
        self.names[own if is_local else name], self.values[own] = own, value
        return Term(own)


class _Translation:
    def __init__(self, parts: Parts) -> None:
        self.script = Script(parts.ids)
        self.setting = _FreeParameters(self.script)
        self.network = Network(parts, self.script, self.setting)
        self.events = Events(self.network)
        for sid in parts.ids:
            if sid in parts.species or sid in parts.assignments or parts.changes(sid):
                self.network.value(sid)
        self.network.write_states(self.events.write_jumps)


class Model:
    """An SBML model, as `load` returns it.

    Attributes
    ----------
    formula : str
        The model in superlin's language. Its parameters are free, and its `# options:` have their
        values as the start.
    parameters : dict
        Those values by id. A reaction's own parameter is called `reaction_parameter`.
    """

    def __init__(self, document: Any) -> None:
        self._parts = Parts(document)
        found = _Translation(self._parts)
        names, values = found.setting.names, found.setting.values
        start = ",".join(f"{name}={value!r}" for name, value in values.items())
        options = f"# options: --axis {found.setting.time.text}" + f" --start {start}" * bool(start)
        self.formula = f"{options}\n{found.script.text()}"
        self.parameters = {sid: values[name] for sid, name in names.items()}
        self._evaluation = functools.cache(self._prepare)

    def _prepare(self, amounts: frozenset[str]) -> tuple[_Translation, Evaluation]:
        found = _Translation(self._parts)
        outputs = [found.network.in_units(sid, sid in amounts) for sid in self._parts.ids]
        found.network.write_states(found.events.write_jumps)
        time = found.setting.time
        return found, Evaluation(found.script, outputs or [time], [time.text])

    def simulate(
        self,
        times: ArrayLike,
        amounts: Collection[str] = (),
        parameters: Mapping[str, float] | None = None,
        ode_tolerance: float = 1e-10,
    ) -> dict[str, Floats]:
        """An array for each species, compartment, parameter and reaction, by id.

        The model starts at time 0, and a time of `inf` has it at rest. A species is given as its
        concentration, unless it is in `amounts`. `parameters` replace the file's values. Where the
        integration fails, a RuntimeError says why.
        """
        amounts = frozenset([amounts] if isinstance(amounts, str) else amounts)
        if unknown := amounts.difference(self._parts.ids):
            raise ValueError(f"amounts has {min(unknown)!r}, which is no id of the model")
        found, evaluation = self._evaluation(amounts)
        values = dict(found.setting.values)
        for sid, value in (parameters or {}).items():
            if sid not in found.setting.names:
                raise ValueError(f"parameters has {sid!r}, which is none of the model's")
            values[found.setting.names[sid]] = value
        try:
            rows, failure = evaluation([floats(times).reshape(-1)], values, ode_tolerance)
        except ValueError as error:
            if not found.events.has_queue or "operations" not in str(error):
                raise
            raise NotImplementedError(
                f"so many SBML events that take turns are not supported: {error}"
            ) from None
        if failure and found.events.has_queue and ("amount" in failure or "recurs" in failure):
            raise NotImplementedError(
                "SBML events of equal priority at one instant, an event that is triggered again "
                f"before its turn, and very long cascades of events are not supported: {failure}"
            )
        if failure:
            raise RuntimeError(f"the simulation failed: {failure}")
        return dict(zip(self._parts.ids, rows, strict=False))

    def __repr__(self) -> str:
        parts = self._parts
        return f"<SBML model of {len(parts.species)} species and {len(parts.reactions)} reactions>"


def load(path: str | os.PathLike[str]) -> Model:
    """Reads an SBML file of any level.

    Delays, fast reactions, algebraic rules and packages raise NotImplementedError, which names
    them. A file that is no valid SBML raises ValueError with libSBML's message.
    """
    return Model(read_document(path))
