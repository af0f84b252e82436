"""Checks the SBML reader on a folder of models, against expected results and libroadrunner.

usage: python benchmarks/sbml.py FOLDER [--run] [--timeout SECONDS] [--only TEXT]

A case of the SBML Test Suite must reproduce its time course. Any other model must have
libroadrunner's initial state and right-hand sides. With --run, `dlpost run` answers each model:
its laws must include libroadrunner's, and libroadrunner's simulation must bear out its verdict.
"""

from __future__ import annotations

import argparse
import json
import re
import subprocess
import sys
import time
from collections import Counter
from fractions import Fraction
from pathlib import Path
from typing import Any

import libsbml
import numpy as np
from sbml_system import Converted, evaluate, term_of_text
from scipy.linalg import null_space

from dlpost.errors import Beyond, InputError

SYSTEMS = ("Model", "Symbolic")


class Wrong(Exception):
    """dlpost differs from the reference."""


def concentrations(path: Path) -> tuple[dict[str, str], set[str]]:
    """The compartment of each species, and the species whose id stands for a concentration."""
    document = libsbml.readSBML(str(path))
    if document.isPackageEnabled("comp") and document.getLevel() == 3:
        (options := libsbml.ConversionProperties()).addOption("flatten comp", True)
        document.convert(options)
    model = document.getModel()
    places = {species.getId(): species.getCompartment() for species in model.getListOfSpecies()}
    return places, {
        name
        for name, place in places.items()
        if not model.getSpecies(name).getHasOnlySubstanceUnits()
        and model.getCompartment(place).getSpatialDimensionsAsDouble() != 0
    }


def check_time_course(path: Path, model: Converted, case: str) -> None:
    text = path.with_name(f"{case}-settings.txt").read_text()
    settings = {key: value.strip() for key, value in re.findall(r"(\w+):(.*)", text)}
    listed = {key: re.findall(r"\w+", value) for key, value in settings.items()}
    expected = np.genfromtxt(path.with_name(f"{case}-results.csv"), delimiter=",", skip_header=1)
    places, diluted = concentrations(path)

    def reported(name: str, state: dict[str, float]) -> float:
        value = model.value(name, state)
        if name in diluted and name in listed["amount"]:
            return value * model.value(places[name], state)
        if name in places and name not in diluted and name in listed["concentration"]:
            return value / model.value(places[name], state)
        return value

    allowed = float(settings["absolute"]) + float(settings["relative"]) * abs(expected[:, 1:])
    for system in SYSTEMS:
        course = model.course(system, expected[:, 0])
        found = np.array([[reported(name, s) for name in listed["variables"]] for s in course])
        if found.shape != allowed.shape or not (abs(found - expected[:, 1:]) <= allowed).all():
            raise Wrong(f"the time course of {system} differs")


class Reference:
    """The model in libroadrunner, whose states are amounts."""

    def __init__(self, path: Path, model: Converted) -> None:
        import roadrunner

        roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
        self._model, self._runner = model, roadrunner.RoadRunner(str(path))
        self._places, self._diluted = concentrations(path)
        runner = self._runner
        self._ruled = {*runner.getRateRuleIds(), *runner.getAssignmentRuleIds()}
        floating = [key for key in runner.model.getFloatingSpeciesIds() if key not in self._ruled]
        self._ids = [*runner.getRateRuleIds(), *floating]

    def _state(self, now: float) -> dict[str, float]:
        """libroadrunner's present state, in dlpost's variables."""
        values = {}
        for key in {*self._ids, *self._places}:
            name = self._model.name(key)
            values[name] = self._runner[f"[{key}]" if key in self._diluted else key]
            values.setdefault(f"{name}_amount", self._runner[key])
        return {name: np.float64(values.get(name, now)) for name in self._model.states}

    def _amounts(self, state: dict[str, Any], keys: list[str]) -> list[Any]:
        value = self._model.value
        return [
            value(key, state) * (value(self._places[key], state) if key in self._diluted else 1)
            for key in keys
        ]

    def check_equations(self) -> None:
        core, random = self._runner.model, np.random.default_rng(0)
        for name, value in self._state(0).items():
            if not np.isclose(self._model.start[name], value, rtol=1e-9, atol=0):
                raise Wrong(f"{name} starts at {self._model.start[name]}, not {value}")
        start = np.array([self._runner[key] for key in self._ids])
        for now in (0.3, 7.0, 90.0, 2500.0):
            point = np.where(start, start, abs(start).mean() or 1) * random.uniform(
                0.5, 1, len(start)
            )
            core.setTime(now)
            for key, amount in zip(self._ids, point, strict=True):
                self._runner[key] = amount
            state, expected = self._state(now), self._runner.getRatesOfChange()
            for system in SYSTEMS:
                rates = self._model.rates(system, state)
                # A complex step gives the rates of the amounts by the chain rule.
                moved = {n: state[n] + 1e-60j * r for n, r in zip(state, rates, strict=True)}
                found = np.imag(self._amounts(moved, self._ids)) * 1e60
                close = np.isclose(
                    found, expected, 1e-8, 1e-13 * np.nanmax(abs(expected), initial=0)
                )
                for index in np.flatnonzero(~close & np.isfinite(expected)):
                    key = self._ids[index]
                    raise Wrong(f"in {system}, {key}' is {found[index]}, not {expected[index]}")
        self._runner.resetAll()

    def _laws(self) -> tuple[list[str], np.ndarray]:
        """The species, and a row of their weights for each conserved amount."""
        runner = self._runner
        if not runner.model.getNumReactions() or not runner.model.getNumFloatingSpecies():
            return [], np.zeros((0, 0))
        try:
            runner.conservedMoietyAnalysis = True
            matrix = runner.getConservationMatrix()
            return list(matrix.colnames), np.array(matrix)
        except RuntimeError:
            # It declines many models with rules, but still gives their stoichiometry.
            runner.conservedMoietyAnalysis = False
            matrix = runner.getFullStoichiometryMatrix()
            free = [key not in self._ruled for key in matrix.rownames]
            return list(np.compress(free, matrix.rownames)), null_space(np.array(matrix)[free].T).T

    def check_laws(self, laws: list[str]) -> int:
        """The number of libroadrunner's laws. Each must be a combination of these."""
        (ids, rows), states = self._laws(), self._model.states
        # It also counts species that rules govern, which no reaction changes.
        theirs = [row for row in rows if not self._ruled & set(np.compress(row != 0, ids))]
        if not theirs:
            return 0
        terms, random = [term_of_text(law) for law in laws], np.random.default_rng(0)
        ours, wanted = [], []
        # Gradients at two points tell the linear combinations from those with logarithms.
        for point in random.uniform(1, 2, (2, len(states))):
            steps = point[:, None] + 1e-60j * np.eye(len(states))
            state, zero = dict(zip(states, steps, strict=True)), np.zeros(len(states))
            gradients = [np.imag(evaluate(term, state) + zero) * 1e60 for term in terms]
            amounts = np.imag([a + zero for a in self._amounts(state, ids)]) * 1e60
            ours.append(np.reshape(gradients, (-1, len(states))))
            wanted.append(np.reshape(theirs, (-1, len(ids))) @ amounts)
        basis, targets = (_unit_rows(np.hstack(rows)).T for rows in (ours, wanted))
        residue = targets - basis @ np.linalg.lstsq(basis, targets)[0] if laws else targets
        if missing := np.count_nonzero(np.linalg.norm(residue, axis=0) > 1e-6):
            raise Wrong(f"{missing} of libroadrunner's {len(theirs)} laws are missing")
        return len(theirs)

    def goes_negative(self, horizons: list[float], margin: float) -> bool:
        """Whether a species falls below this share of the largest size that it has had."""
        runner = self._runner
        for horizon in horizons:
            runner.resetAll()
            runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = (
                1e-10,
                1e-18,
            )
            try:
                course = np.array(runner.simulate(0, horizon, 500, list(self._places)))
            except RuntimeError:
                continue
            if (course.min(axis=0) < -margin * abs(course).max(axis=0) - 1e-14).any():
                return True
        return False


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.maximum(np.linalg.norm(matrix, axis=1, keepdims=True), 1e-300)


def check_answers(path: Path, reference: Reference, timeout: str, counts: Counter[str]) -> str:
    command = [sys.executable, "-m", "dlpost", "run", "--json", "--timeout", timeout, str(path)]
    done = subprocess.run(command, capture_output=True, encoding="utf-8")
    if len(lines := done.stdout.splitlines()) != 2:
        raise Wrong(f"`dlpost run` failed: {done.stderr.strip()[-200:]}")
    laws, sign = map(json.loads, lines)
    counts.update([f"laws {laws['verdict']}", f"nonnegativity {sign['verdict']}"])
    if sign["verdict"] == "refuted":
        late = float(Fraction(sign["counterexample"]["time"]))
        if not reference.goes_negative([late] if late else [1e-6, 1e-3, 1, 100], 1e-9):
            raise Wrong("simulation does not confirm the refutation")
    if sign["verdict"] == "proved" and reference.goes_negative([1, 100], 1e-3):
        raise Wrong("nonnegativity is proved, but a simulation goes negative")
    found = laws["verdict"]
    if found == "computed":
        found = f"{len(laws['laws'])} (libroadrunner {reference.check_laws(laws['laws'])})"
    return f"laws {found}, {laws['seconds']:.2f} s; {sign['verdict']}, {sign['seconds']:.2f} s"


def check(path: Path, options: argparse.Namespace, counts: Counter[str]) -> str:
    began = time.process_time()
    model = Converted(path)
    counts["read"] += 1
    result = f"{len(model.states):4} states, read in {time.process_time() - began:.2f} s"
    case = path.name.partition("-sbml")[0]
    if path.with_name(f"{case}-settings.txt").exists():
        check_time_course(path, model, case)
        return f"{result}; time course reproduced"
    reference = Reference(path, model)
    if options.run:
        return f"{result}; {check_answers(path, reference, options.timeout, counts)}"
    reference.check_equations()
    return f"{result}; equations agree"


def main() -> int:
    parser = argparse.ArgumentParser(
        usage=argparse.SUPPRESS,
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--run", action="store_true", help="check the answers of `dlpost run`")
    parser.add_argument("--timeout", default="20", metavar="SECONDS", help="for each query")
    parser.add_argument("--only", default="", metavar="TEXT", help="files with this in their name")
    options, counts = parser.parse_args(), Counter[str]()
    paths = sorted(path for path in options.folder.rglob("*.xml") if options.only in path.name)
    if not paths:
        parser.error("the folder has no such .xml file")
    for path in paths:
        try:
            with np.errstate(all="ignore"):
                result = check(path, options, counts)
        except Beyond as beyond:
            counts["refused"] += 1
            result = f"refused: {beyond}"
        except (Wrong, InputError) as error:
            counts["WRONG"] += 1
            result = f"WRONG: {error}"
        print(f"{path.stem:20} {result}", flush=True)
    print(f"\n{len(paths)} models: " + ", ".join(f"{n} {k}" for k, n in sorted(counts.items())))
    return 1 if counts["WRONG"] else 0


if __name__ == "__main__":
    sys.exit(main())
