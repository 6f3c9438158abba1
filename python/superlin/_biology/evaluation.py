"""The values of a formula's terms at the rows of a table."""

from collections.abc import Mapping, Sequence

from .. import _core
from .._arguments import Floats, floats
from .terms import Script, Term


class Evaluation:
    """`columns` name the table's, of which the first is the time."""

    def __init__(self, script: Script, outputs: Sequence[Term], columns: Sequence[str]) -> None:
        names = [script.fresh(f"output{k}") for k in range(len(outputs))]
        # A model needs a parameter, even where nothing is left to choose.
        self._spread = script.fresh("spread")
        lines = [
            f"{name} ~ normal({term.text}, {self._spread})"
            for name, term in zip(names, outputs, strict=True)
        ]
        self._model = _core.Model.written(script.text(*lines), [*columns], names, columns[0], {})
        self._outputs = len(outputs)

    def __call__(
        self, columns: Sequence[Floats], values: Mapping[str, float], tolerance: float
    ) -> tuple[Floats, str]:
        """A row for each output, and why the integration failed, if it did."""
        row = [1.0 if name == self._spread else values[name] for name in self._model.names]
        found, failure = self._model.simulate([*map(floats, columns)], floats(row), tolerance)
        return found.reshape(self._outputs, -1), failure
