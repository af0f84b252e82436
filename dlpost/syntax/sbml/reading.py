"""From a file to a `Model`, through libSBML, which knows each level's grammar and defaults."""

from __future__ import annotations

import math
from functools import cache
from typing import Any

import libsbml
from flint import fmpq

from dlpost.errors import Beyond
from dlpost.syntax import limits
from dlpost.syntax.sbml.document import Document
from dlpost.syntax.sbml.model import Apply, Broken, Formula, Function, Math, Model, Quantity

# libSBML's errors that cannot bear on the equations: of units, metadata and empty lists.
_HARMLESS = {*range(10307, 10310), 10311, *range(20401, 20422), 20203, 21103, 21123}
_PREFIXES = ("FUNCTION_", "LOGICAL_", "RELATIONAL_", "CONSTANT_", "NAME_")
# `AST_FUNCTION_ARCSIN` is `arcsin`.
_OPERATORS = {
    getattr(libsbml, name): name.rpartition("_")[2].lower()
    for name in dir(libsbml)
    if name.startswith("AST_")
    and (
        name[4:].startswith(_PREFIXES) or name[4:] in ("PLUS", "MINUS", "TIMES", "DIVIDE", "POWER")
    )
} | {libsbml.AST_FUNCTION_RATE_OF: "rateOf"}
_LEVEL_1_CONSTANTS = {"pi", "exponentiale", "true", "false", "inf", "nan"}
_MOST_ELEMENTS = limits.FORMULA_SIZE


def read_model(text: str) -> Model:
    document = Document(text)
    sbml = libsbml.readSBMLFromString(document.xml)
    _raise_errors(sbml)
    if sbml.getModel() is None:
        raise Broken(sbml.getLine(), "the file has no model")
    if (parts := sbml.getModel().getPlugin("comp")) is not None and parts.getNumSubmodels():
        _flatten(sbml)
    return _Reading(document, sbml.getModel()).model


def _raise_errors(sbml: Any) -> None:
    for error in map(sbml.getError, range(sbml.getNumErrors())):
        matters = error.getPackage() in ("", "core", "comp") and error.getErrorId() not in _HARMLESS
        if matters and error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR:
            # The last paragraph is about this file, and those before it cite the standard.
            detail = error.getMessage().strip().splitlines()[-1].strip()
            advice = None if detail.startswith("Reference") else detail[:300]
            raise Broken(error.getLine(), f"invalid SBML: {error.getShortMessage()}", advice)


def _flatten(sbml: Any) -> None:
    """Put the submodels of a hierarchical model in place."""
    definitions = {d.getId(): d for d in sbml.getPlugin("comp").getListOfModelDefinitions()}
    entered: set[str] = set()

    @cache
    def size(name: str, line: int) -> int:
        if name not in definitions or name in entered:
            problem = "contains itself" if name in entered else "is not defined"
            raise Broken(line, f"the model `{name}` {problem}")
        entered.add(name)
        total = with_submodels(definitions[name])
        entered.remove(name)
        return total

    def with_submodels(model: Any) -> int:
        submodels = model.getPlugin("comp").getListOfSubmodels()
        own: int = model.getListOfAllElements().getSize()
        return own + sum(size(part.getModelRef(), part.getLine()) for part in submodels)

    if with_submodels(sbml.getModel()) > _MOST_ELEMENTS:
        raise Beyond(f"a hierarchy of submodels with over {_MOST_ELEMENTS:,} elements")
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    status = sbml.convert(options)
    _raise_errors(sbml)
    if status != libsbml.LIBSBML_OPERATION_SUCCESS:
        raise Beyond("a hierarchy of submodels that libSBML cannot flatten")


class _Reading:
    def __init__(self, document: Document, sbml: Any) -> None:
        self._document, self._sbml, self._level = document, sbml, sbml.getLevel()
        self.model = Model()
        self._quantities = self.model.quantities
        self._refuse_what_is_left_out()
        for function in sbml.getListOfFunctionDefinitions():
            self._function(function)
        for compartment in sbml.getListOfCompartments():
            is_set = compartment.isSetSize() or self._level == 1
            self._constant("compartment", compartment, compartment.getSize(), is_set)
        for parameter in sbml.getListOfParameters():
            self._constant("parameter", parameter, parameter.getValue(), parameter.isSetValue())
        for species in sbml.getListOfSpecies():
            self._species(species)
        for reaction in sbml.getListOfReactions():
            self._reaction(reaction)
        for rule in sbml.getListOfRules():
            self._rule(rule)
        assigned: set[str] = set()
        for assignment in sbml.getListOfInitialAssignments():
            self._initial_assignment(assignment, assigned)

    def _refuse_what_is_left_out(self) -> None:
        sbml = self._sbml
        present = {
            "an event": sbml.getNumEvents(),
            "an algebraic rule": any(rule.isAlgebraic() for rule in sbml.getListOfRules()),
            "a fast reaction": any(
                r.isSetFast() and r.getFast() for r in sbml.getListOfReactions()
            ),
            "a constraint": any(c.isSetMath() for c in sbml.getListOfConstraints()),
        }
        if found := [construct for construct, is_present in present.items() if is_present]:
            raise Beyond("a model with " + " and ".join(found))

    def _add(self, key: str, quantity: Quantity) -> Quantity:
        if self._level == 1 and key.rpartition(".")[2].lower() in _LEVEL_1_CONSTANTS:
            raise Beyond(f"a Level 1 name that libSBML reads as a constant (`{key}`)")
        if not key:
            raise Broken(quantity.line, f"this {quantity.kind} has no id")
        if key in self._quantities or key in self.model.functions:
            raise Broken(quantity.line, f"the id `{key.rpartition('.')[2]}` is used twice")
        self._quantities[key] = quantity
        return quantity

    def _find(self, key: str, element: Any, *kinds: str) -> Quantity:
        if (quantity := self._quantities.get(key)) is None or quantity.kind not in kinds:
            raise Broken(element.getLine(), f"`{key}` is not a {' or '.join(kinds)} of the model")
        return quantity

    def _function(self, element: Any) -> None:
        name, line = element.getId(), element.getLine()
        parameters = [element.getArgument(i).getName() for i in range(element.getNumArguments())]
        if name in self.model.functions or len(set(parameters)) < len(parameters):
            raise Broken(line, f"the id `{name}`, or one of its arguments, is used twice")
        body = None if element.getBody() is None else self._math(element.getBody(), line)
        self.model.functions[name] = Function(tuple(parameters), body, line)

    def _constant(self, kind: Any, element: Any, value: float, is_set: bool, key: str = "") -> None:
        line = element.getLine()
        # Some tools write NaN for a value that is not known.
        initial = Formula(self._number(value), line) if is_set and not math.isnan(value) else None
        is_constant = self._level > 1 and (bool(key) or element.getConstant())
        self._add(key or element.getId(), Quantity(kind, line, is_constant, initial))

    def _species(self, element: Any) -> None:
        line, place = element.getLine(), element.getCompartment()
        compartment = self._find(place, element, "compartment")
        species = self._add(element.getId(), Quantity("species", line, element.getConstant()))
        species.is_boundary = element.getBoundaryCondition()
        is_amount = element.getHasOnlySubstanceUnits()
        if self._sbml.getCompartment(place).getSpatialDimensionsAsDouble() == 0 and not is_amount:
            is_set = self._sbml.getRule(place) or self._sbml.getInitialAssignment(place)
            # Simulators differ on whether such a size divides the amount.
            if is_set or (compartment.initial and compartment.initial.math != 1):
                raise Beyond(f"a concentration in `{place}`, which has a size but no dimensions")
            is_amount = True
        species.compartment = None if is_amount else place
        if element.isSetInitialAmount():
            amount = self._number(element.getInitialAmount())
            species.initial = Formula(
                amount if is_amount else Apply("divide", (amount, place)), line
            )
        elif element.isSetInitialConcentration():
            given = self._number(element.getInitialConcentration())
            species.initial = Formula(Apply("times", (given, place)) if is_amount else given, line)
        if factor := element.getConversionFactor() or self._sbml.getConversionFactor():
            self._find(factor, element, "parameter")
            species.conversion = factor

    def _reaction(self, element: Any) -> None:
        key, law = element.getId(), element.getKineticLaw()
        reaction = self._add(key, Quantity("reaction", element.getLine()))
        if law is None or law.getMath() is None:
            if law is not None and law.isSetFormula():
                raise Broken(law.getLine(), "this formula cannot be read")
            raise Beyond(f"a reaction with no kinetic law (`{key}`)")
        scope = {}
        for local in (
            law.getListOfLocalParameters() if self._level > 2 else law.getListOfParameters()
        ):
            scope[local.getId()] = own = f"{key}.{local.getId()}"
            self._constant("parameter", local, local.getValue(), local.isSetValue(), own)
        reaction.assignment = Formula(
            self._math(law.getMath(), law.getLine()), law.getLine(), scope
        )
        for sign, side in ((-1, element.getListOfReactants()), (1, element.getListOfProducts())):
            for reference in side:
                species = self._find(reference.getSpecies(), reference, "species")
                count, line = self._stoichiometry(reference, key), reference.getLine()
                if species.is_boundary:
                    continue
                if species.is_constant:
                    message = f"`{reference.getSpecies()}` is constant, but a reaction changes it"
                    raise Broken(line, message, 'give it boundaryCondition="true"')
                species.changes.append((key, Formula(Apply("times", (fmpq(sign), count)), line)))

    def _stoichiometry(self, reference: Any, reaction: str) -> Math:
        value = reference.getStoichiometry()
        if self._level < 3:
            if reference.isSetStoichiometryMath():
                return self._math(reference.getStoichiometryMath().getMath(), reference.getLine())
            return Apply("divide", (self._number(value), fmpq(reference.getDenominator())))
        if reference.isSetId():
            self._constant("stoichiometry", reference, value, reference.isSetStoichiometry())
            return str(reference.getId())
        if not reference.isSetStoichiometry():
            raise Beyond(f"a reaction with a stoichiometry that is not given (`{reaction}`)")
        return self._number(value)

    def _target(self, key: str, element: Any) -> tuple[Quantity, Formula | None]:
        quantity = self._find(key, element, "species", "compartment", "parameter", "stoichiometry")
        if quantity.assignment:
            raise Broken(element.getLine(), f"`{key}` already has an assignment rule")
        if element.getMath() is None and (self._level, element.getVersion()) >= (3, 2):
            self.model.notes.append(f"the {element.getElementName()} of `{key}` is empty")
            return quantity, None
        line = element.getLine()
        return quantity, Formula(self._math(element.getMath(), line), line)

    def _rule(self, rule: Any) -> None:
        key = rule.getVariable()
        quantity, formula = self._target(key, rule)
        for clash, problem in (
            (quantity.rate, "already has a rate rule"),
            (quantity.is_constant, "is constant, so it cannot have a rule"),
            (quantity.changes, "is changed by a reaction, so it cannot have a rule"),
        ):
            if clash and formula:
                raise Broken(rule.getLine(), f"`{key}` {problem}")
        if rule.isRate():
            quantity.rate = formula or quantity.rate
        else:
            quantity.assignment = formula

    def _initial_assignment(self, element: Any, assigned: set[str]) -> None:
        if (key := element.getSymbol()) in assigned:
            raise Broken(element.getLine(), f"`{key}` already has an initial assignment")
        assigned.add(key)
        quantity, formula = self._target(key, element)
        quantity.initial = formula or quantity.initial

    def _number(self, number: float) -> Math:
        if math.isfinite(number):
            return self._document.exact(float(number))
        return Apply("notanumber" if math.isnan(number) else "infinity")

    def _math(self, node: Any, line: int) -> Math:
        if node is None:
            raise Broken(line, "the formula is missing, or cannot be read")
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            return str(node.getName())
        if kind in (libsbml.AST_REAL, libsbml.AST_INTEGER):
            return self._number(node.getValue())
        # libSBML nests a long sum or product to the left.
        operands, is_chain = [], kind in (libsbml.AST_PLUS, libsbml.AST_TIMES)
        pending = [node]
        while pending:
            current = pending.pop()
            if current is node or (is_chain and current.getType() == kind):
                pending += map(current.getChild, reversed(range(current.getNumChildren())))
            else:
                operands.append(self._math(current, line))
        if kind == libsbml.AST_FUNCTION:
            return Apply(node.getName(), tuple(operands), is_defined=True)
        if kind not in _OPERATORS:
            raise Beyond(f"the MathML construct `{node.getName() or 'lambda'}` in a formula")
        return Apply(_OPERATORS[kind], tuple(operands))
