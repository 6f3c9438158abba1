"""An SBML file's parts by id, and the refusal of what has no formula."""

import os
from collections import defaultdict
from typing import Any

import libsbml

# These change nothing of what a model does.
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")


def read_document(path: str | os.PathLike[str]) -> Any:
    os.stat(path)
    document = libsbml.readSBMLFromFile(os.fspath(path))
    _refuse_packages(document)
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            raise ValueError(f"{path}, line {error.getLine()}: {error.getMessage().strip()}")
    if document.getModel() is None:
        raise ValueError(f"{path} has no SBML model")
    return document


def _is_used(document: Any, package: str) -> bool:
    """Some tools declare the package of submodels in every file."""
    if package != "comp":
        return True
    return any(part.getPackageName() == package for part in document.getListOfAllElements())


def _refuse_packages(document: Any) -> None:
    names = [document.getPlugin(k).getPackageName() for k in range(document.getNumPlugins())]
    names += map(document.getUnknownPackagePrefix, range(document.getNumUnknownPackages()))
    for name in names:
        if name not in _HARMLESS_PACKAGES and _is_used(document, name):
            raise NotImplementedError(f"the SBML package {name!r} is not supported")


def maths_of(parts: Any, key: str) -> dict[str, Any]:
    """By the id that `key` gets. A part with no mathematics has no effect."""
    return {getattr(part, key)(): part.getMath() for part in parts if part.isSetMath()}


class Parts:
    def __init__(self, document: Any) -> None:
        _refuse_packages(document)
        # The model and its parts live only as long as their document.
        self.document, self.model = document, document.getModel()
        model, rules = self.model, self.model.getListOfRules()
        self.species, self.compartments, self.parameters, self.reactions = (
            {part.getId(): part for part in parts}
            for parts in (
                model.getListOfSpecies(),
                model.getListOfCompartments(),
                model.getListOfParameters(),
                model.getListOfReactions(),
            )
        )
        self.assignments = maths_of((rule for rule in rules if rule.isAssignment()), "getVariable")
        self.rates = maths_of((rule for rule in rules if rule.isRate()), "getVariable")
        self.initials = maths_of(model.getListOfInitialAssignments(), "getSymbol")
        self.events = [
            event
            for event in model.getListOfEvents()
            if event.isSetTrigger() and event.getTrigger().isSetMath()
        ]
        self.event_targets = {
            target
            for event in self.events
            for target in maths_of(event.getListOfEventAssignments(), "getVariable")
        }
        self.references: dict[str, Any] = {}
        # By species that reactions change: each one's id, its reference, and whether it is made.
        self.flows: dict[str, list[tuple[str, Any, bool]]] = defaultdict(list)
        for name, reaction in self.reactions.items():
            for is_made in (False, True):
                for own in (reaction.getListOfReactants, reaction.getListOfProducts)[is_made]():
                    self._add_reference(name, own, is_made)
        # By reaction, another that undoes it.
        self.reverses: dict[str, str] = {}
        self._pair_reactions()
        self.ids = [
            *self.species,
            *self.compartments,
            *self.parameters,
            *self.references,
            *self.reactions,
        ]
        self._refuse_unsupported()

    def _add_reference(self, reaction: str, reference: Any, is_made: bool) -> None:
        species = self.species.get(reference.getSpecies())
        if species is None:
            raise ValueError(f"the reaction {reaction!r} has no species {reference.getSpecies()!r}")
        if reference.isSetId():
            self.references[reference.getId()] = reference
        if not (species.getBoundaryCondition() or species.getConstant()):
            self.flows[species.getId()].append((reaction, reference, is_made))

    def _pair_reactions(self) -> None:
        unpaired: dict[tuple[Any, ...], str] = {}
        for name, reaction in self.reactions.items():
            sides = reaction.getListOfReactants(), reaction.getListOfProducts()
            if any(own.isSetId() or own.isSetStoichiometryMath() for side in sides for own in side):
                continue
            key = tuple(
                tuple(
                    sorted((o.getSpecies(), o.getStoichiometry(), o.getDenominator()) for o in side)
                )
                for side in sides
            )
            if other := unpaired.pop(key[::-1], None):
                self.reverses |= {name: other, other: name}
            else:
                unpaired[key] = name

    def _refuse_unsupported(self) -> None:
        if any(rule.isAlgebraic() and rule.isSetMath() for rule in self.model.getListOfRules()):
            raise NotImplementedError("SBML's algebraic rules are not supported")
        for name, reaction in self.reactions.items():
            if reaction.isSetFast() and reaction.getFast():
                raise NotImplementedError(f"SBML's fast reactions are not supported: {name} is one")
        for event in self.events:
            if event.isSetDelay() and event.getDelay().isSetMath():
                raise NotImplementedError("a delay of an SBML event is not supported")

    def is_amount(self, sid: str) -> bool:
        """Whether a species' id stands for its amount in an expression."""
        species = self.species[sid]
        compartment = self.compartments[species.getCompartment()]
        is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
        return bool(species.getHasOnlySubstanceUnits() or is_point)

    def changes(self, sid: str) -> bool:
        """Whether a reaction, a rate rule or an event changes it."""
        return sid not in self.assignments and (
            sid in self.flows or sid in self.rates or sid in self.event_targets
        )
