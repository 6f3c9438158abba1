"""The packages that the importers need, which superlin itself does not."""

import importlib.util


def require(*modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise ImportError(f"this needs the module {module}: pip install 'superlin[petab]'")
