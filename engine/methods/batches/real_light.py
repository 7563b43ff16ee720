"""Writes the tape of any light and any detectors, whose output is every probability, or each term's amplitudes.

Write a distribution as the polynomial G(y) = the sum of p(s) y^s. Let J be the photons in each wave packet that a case
of the sources delivers (model/wavepackets.py). G_J comes in one of two ways.

- If those photons are identical and none is lost later, it is |P_J[s]|^2 s! / J!, with the products P_J of tape.py.
- Otherwise it is J! c_s[J, J] / (s! norm), where a photon in mode i turns the coefficients c of a state into

      child[J, K] = the sum over p in J and q in K of S[p, q] conj(W[i, p]) W[i, q] parent[J - p, K - q]

  and the vacuum starts from the exponential of that step for the loss. A superposition adds the c_s[J, K] of its terms.

A lone photon from column j then multiplies G by lost[j] + the sum of |W[i, j]|^2 y_i. Taking the columns one at a time
halves the number of polynomials with each. Last, each detector's table acts on its mode.

The memory begins with the matrix as [column, mode], and then has the extras: S, and the amplitudes of the terms.
"""

from collections import defaultdict
from functools import cached_property
from itertools import product
from math import prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Counts, Integers, Reals
from loslap.engine.model import Experiment, Loss
from loslap.engine.model.arrivals import arriving
from loslap.engine.model.detectors import PERFECT, table_of
from loslap.engine.model.wavepackets import Wavepackets

from .steps import ADD, ADD_REAL, CONJUGATE, COPY, COPY_REAL, INVERT, PRODUCT, SQUARE
from .writing import Writer, distinct, factorials, levels_below, names_of


class Polynomial(NamedTuple):
    """A polynomial is `weight` times the coefficients that begin at places[photons]. A level that is missing is 0."""

    places: dict[int, int]
    weight: float = 1.0


class Recipe(NamedTuple):
    """A recipe says which tape to write.

    packets: These are the light's wave packets. A superposition has none, and its columns take their place.
    has_densities: This is True if the photons overlap in part, or may be lost after the sources.
    by_term: If this is True, the output is amplitudes[term, state].
    """

    experiment: Experiment
    packets: Wavepackets | None
    has_densities: bool
    by_term: bool = False

    @property
    def columns(self) -> Integers:
        """List the column of each packet."""
        return np.array(self.packets.columns if self.packets else range(len(self.experiment.light.sources)), np.int64)

    @property
    def extras(self) -> int:
        return len(self.columns) ** 2 * self.has_densities + len(self.experiment.light.terms) * (not self.by_term)


class RealLightWriter(Writer):
    """Writes the tape of a recipe. Its `output` is the place of the values, and `arrivals` the space before detectors.

    states: These are the levels of the arrivals, and of all states with fewer photons.
    tops, inputs: These are the counts J that the light can have, and their levels.
    """

    def __init__(self, recipe: Recipe) -> None:
        super().__init__()
        self.recipe, self.experiment, self.packets = recipe, recipe.experiment, recipe.packets
        self.arrivals, self.loss = arriving(self.experiment).space, self.experiment.loss
        self.modes, self.columns = self.arrivals.modes, len(self.experiment.light.sources)
        self.matrix, self.gram = self.new(self.modes * self.columns), self.new(recipe.extras)
        self.amplitudes = self.size - len(self.experiment.light.terms)
        self.one = self.constants([1, 0])
        self.arrived = self.arrivals.order.states()
        self.states = levels_below(self.arrived)
        self.links = [self.rows(level.lengths, level.parents, level.modes) for level in self.states]
        self.tops = self._tops()
        self.inputs = levels_below(self.tops)
        self._products: dict[Counts, int] = {(0,) * self.tops.shape[1]: self.one}
        if recipe.by_term:
            self.output = self._amplitudes_by_term()
        else:
            polynomial = self._with_lone_photons(self._by_case()) if self.packets else self._of_terms()
            self.output = self._reported(self._listed(polynomial))

    def _tops(self) -> Array:
        if not self.packets:
            return np.array([term.counts for term in self.experiment.light.terms], np.uint8)
        choices = [dict.fromkeys(case.counts for case in cases) for cases in self.packets.cases]
        return np.array([sum(each, ()) for each in product(*choices)], np.uint8, ndmin=2)

    def _empty(self, levels: list[int]) -> Polynomial:
        return Polynomial({level: self.zeros(len(self.states[level].rows)) for level in levels})

    def _levels_of(self, photons: int, lone: int) -> list[int]:
        """List the photon numbers that so many photons can show, and that up to `lone` more can make an arrival of."""
        fewest = max(self.arrivals.fewest - lone, 0 if self.loss else photons)
        return list(range(fewest, min(photons, len(self.states) - 1) + 1))

    # These methods serve identical photons.

    def _product(self, counts: Counts) -> int:
        """Return the place of P_J. The fullest column gives the last photon, which cancels the least."""
        if counts not in self._products:
            packet = len(counts) - 1 - counts[::-1].index(max(counts))
            parent = self._product((*counts[:packet], counts[packet] - 1, *counts[packet + 1 :]))
            column = self.matrix + int(self.recipe.columns[packet]) * self.modes
            self._products[counts] = self.products(self.links[sum(counts)], parent, column)
        return self._products[counts]

    @cached_property
    def _squares(self) -> list[range]:
        return [self.rows(1, np.arange(len(level.rows)), 0, factorials(level.rows)) for level in self.states]

    def _amplitudes_by_term(self) -> int:
        totals, count = self.arrived.sum(axis=1), len(self.arrived)
        output = self.zeros(len(self.tops) * count)
        for photons in np.unique(totals).tolist():
            own, first = self.arrived[totals == photons], int(np.argmax(totals == photons))
            rows = self.rows(1, self.states[photons].places(own), 0, np.sqrt(factorials(own)))
            terms = np.flatnonzero(self.tops.sum(axis=1) == photons)
            sources = [self._product(tuple(counts)) for counts in self.tops[terms].tolist()]
            self.step(COPY, rows, sources, 0, output + terms * count + first, factorials(self.tops[terms]) ** -0.5)
        return output

    # These methods serve densities.

    @cached_property
    def _outer(self) -> int:
        """Return the place of conj(U[i, p]) U[i, q], as [mode i, column p, column q]."""
        entries = self.modes * self.columns
        self.step(CONJUGATE, range(entries), self.matrix, 0, conjugate := self.new(entries))
        mode, left, right = np.indices((self.modes, self.columns, self.columns))
        return self.products(self.rows(1, left * self.modes + mode, right * self.modes + mode), conjugate, self.matrix)

    @cached_property
    def _seen(self) -> Reals:
        """Return the chance that each mode's detector sees a photon that the matrix sends there."""
        loss = self.loss or Loss()
        return np.asarray(np.ones(self.modes) * loss.transmittance * np.array(loss.efficiency or 1.0))

    @cached_property
    def _lost(self) -> int:
        """Return the place of the Gram matrix [column, column] of what is lost, as in `Experiment.lost`."""
        assert self.loss
        size, (in_matrix, _, transmittance) = self.columns**2, self.loss
        lost, outer = self.zeros(size), self._outer + size * np.arange(self.modes)
        self.copy(size, self.constants(np.eye(self.columns)), lost, 1 - transmittance * (not in_matrix))
        self.step(COPY, self.run(size), outer, 0, lost, transmittance * (not in_matrix) - self._seen)
        return lost

    def _times_gram(self, source: int, factors: Reals | None = None) -> int:
        """Return the place of S times a matrix of columns at `source`, or times one for each of the `factors`."""
        columns, factors = self.recipe.columns, np.ones(1) if factors is None else factors
        rows = self.rows(
            1, np.add.outer(columns * self.columns, columns), np.arange(len(columns) ** 2).reshape(len(columns), -1)
        )
        target, each = self.zeros(len(factors) * len(rows)), np.arange(len(factors))
        self.step(ADD, rows, source + each * self.columns**2, self.gram, target + each * len(rows), factors)
        return target

    @cached_property
    def _pairs(self) -> list[range]:
        """Return, for each level of the inputs, the rows [J, K] of the step from the level below."""
        found, packets = [range(0)], len(self.recipe.columns)
        for below, (_, lengths, parents, removed) in zip(self.inputs, self.inputs[1:], strict=False):
            owners = np.repeat(np.arange(len(lengths)), lengths)
            order = np.argsort(np.add.outer(owners * len(lengths), owners), axis=None, kind="stable")
            sources, factors = (
                np.add.outer(parents * len(below.rows), parents),
                np.add.outer(removed * packets, removed),
            )
            found.append(self.rows(np.outer(lengths, lengths).ravel(), sources.ravel()[order], factors.ravel()[order]))
        return found

    def _exponential(self, operator: int, most: int) -> list[int]:
        """Return the places of the coefficients of the exponential of one step, for up to `most` photons."""
        places = [self.one]
        for level in range(1, most + 1):
            places.append(self.zeros(len(self._pairs[level])))
            self.step(ADD, self._pairs[level], places[-2], operator, places[-1], 1 / level)
        return places

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], int]:
        """Map (photons seen, photons used) to the place of c[state, J, K]."""
        most, packets = len(self.inputs) - 1, len(self.recipe.columns)
        most_lost = min(most, self.experiment.light.photon_range[1] - self.arrivals.fewest) if self.loss else 0
        vacuum = self._exponential(self._times_gram(self._lost), most_lost) if most_lost else [self.one]
        blocks = {(0, used): place for used, place in enumerate(vacuum)}
        detectors = self._times_gram(self._outer, self._seen) if most else 0
        for seen, (rows, lengths, parents, modes) in enumerate(self.states[1 : most + 1], 1):
            firsts = lengths.cumsum() - lengths
            for used in range(seen, min(seen + most_lost, most) + 1):
                pairs, before = self._pairs[used], len(self.inputs[used - 1].rows) ** 2
                blocks[seen, used] = target = self.new(len(rows) * len(pairs))
                sources, factors = blocks[seen - 1, used - 1] + parents[firsts] * before, modes[firsts] * packets**2
                self.step(PRODUCT, pairs, sources, detectors + factors, target + np.arange(len(rows)) * len(pairs))
        return blocks

    def _add_entries(self, target: Polynomial, used: int, entries: Array, factors: Array | int, weights: Array) -> None:
        """Add weights * factors * c_s[entries] / s! to each state s. The factors are places."""
        size = len(self.inputs[used].rows) ** 2
        for seen, place in target.places.items():
            if (seen, used) in self._blocks:
                if (seen, size) not in self._readings:
                    rows = self.states[seen].rows
                    self._readings[seen, size] = self.rows(1, np.arange(len(rows)) * size, 0, 1 / factorials(rows))
                self.step(ADD, self._readings[seen, size], self._blocks[seen, used] + entries, factors, place, weights)

    @cached_property
    def _readings(self) -> dict[tuple[int, int], range]:
        return {}

    def _inverse_norm(self, used: int, entry: int) -> int:
        """Return the place of 1 / (J! norm). That is not 1 / J! only where photons in one column overlap in part."""
        self.step(INVERT, range(1), self._norms[used] + entry, 0, place := self.new(1))
        return place

    @cached_property
    def _norms(self) -> list[int]:
        return self._exponential(self._times_gram(self.constants(np.eye(self.columns))), len(self.inputs) - 1)

    # These methods put the cases together.

    def _of_terms(self) -> Polynomial:
        totals, scales = self.tops.sum(axis=1), np.sqrt(factorials(self.tops))
        total = self._empty(list(range(self.arrivals.fewest, len(self.states))))
        self.step(CONJUGATE, range(len(totals)), self.amplitudes, 0, conjugates := self.new(len(totals)))
        for photons in np.unique(totals).tolist():
            terms = np.flatnonzero(totals == photons)
            if self.recipe.has_densities:
                places, factors = self.inputs[photons].places(self.tops[terms]), terms[:, None] + 0 * terms
                mixed = self.products(self.rows(1, factors, factors.T), conjugates, self.amplitudes)
                entries = np.add.outer(places * len(self.inputs[photons].rows), places).ravel()
                weights = np.outer(scales[terms], scales[terms]).ravel()
                self._add_entries(total, photons, entries, mixed + np.arange(len(entries)), weights)
            elif photons in total.places:
                sources, size = (
                    [self._product(tuple(each)) for each in self.tops[terms].tolist()],
                    len(self._squares[photons]),
                )
                self.step(
                    ADD, self.run(size), sources, self.amplitudes + terms, added := self.zeros(size), 1 / scales[terms]
                )
                self.step(SQUARE, self._squares[photons], added, 0, total.places[photons])
        return total

    def _by_case(self) -> dict[tuple[Counts, ...], Polynomial]:
        """Return G for the counts in each column that has lone photons, summed over the cases of the other columns."""
        assert self.packets
        cases, lone = self.packets.cases, self.packets.lone_caps
        options = [
            {case.counts: 1.0 if most else case.chance for case in own} for own, most in zip(cases, lone, strict=True)
        ]
        grouped = defaultdict(list)
        for choice in product(*options):
            key = tuple(counts for counts, most in zip(choice, lone, strict=True) if most)
            grouped[key].append(
                (sum(choice, ()), prod(own[counts] for own, counts in zip(options, choice, strict=True)))
            )
        found, shares_columns = {}, len(set(self.packets.columns)) < len(self.packets.columns)
        for key, members in grouped.items():
            levels = {level for counts, _ in members for level in self._levels_of(sum(counts), sum(lone))}
            found[key] = total = self._empty(sorted(levels))
            for counts, chance in members:
                row, photons = np.array([counts], np.uint8), sum(counts)
                if self.recipe.has_densities:
                    entry = self.inputs[photons].places(row) * (len(self.inputs[photons].rows) + 1)
                    factor = self._inverse_norm(photons, int(entry[0])) if shares_columns else self.one
                    self._add_entries(total, photons, entry, factor, chance * factorials(row) ** (not shares_columns))
                elif photons in total.places:
                    weight = chance / factorials(row)
                    self.step(SQUARE, self._squares[photons], self._product(counts), 0, total.places[photons], weight)
        return found

    def _with_lone_photons(self, polynomials: dict[tuple[Counts, ...], Polynomial]) -> Polynomial:
        """Sum over the cases of each column that has lone photons, by Horner's rule in their number."""
        assert self.packets
        caps = self.packets.lone_caps
        for column in np.flatnonzero(caps)[::-1].tolist():
            form, merged = self._lone_form(column), {}
            for key in dict.fromkeys(key[:-1] for key in polynomials):
                total = Polynomial({})
                for lone in range(caps[column], -1, -1):
                    own = [
                        (case.chance, polynomials[*key, case.counts])
                        for case in self.packets.cases[column]
                        if case.lone == lone
                    ]
                    parts = [each._replace(weight=chance * each.weight) for chance, each in own]
                    total = self._horner(total, form, parts, self.arrivals.fewest - lone - sum(caps[:column]))
                merged[key] = total
            polynomials = merged
        return polynomials[()]

    def _lone_form(self, column: int) -> int:
        """Return the place of the chances that a lone photon from this column is seen in each mode, and then lost."""
        form = self.zeros(self.modes + 1)
        self.step(
            SQUARE, self.rows(1, np.arange(self.modes), 0, self._seen), self.matrix + column * self.modes, 0, form
        )
        if self.loss:
            self.copy(1, self._lost + column * (self.columns + 1), form + self.modes)
        return form

    def _horner(self, earlier: Polynomial, form: int, parts: list[Polynomial], fewest: int) -> Polynomial:
        """Return `earlier` times the form of a lone photon, plus the parts, without the levels below `fewest`."""
        if not earlier.places and len(parts) == 1:
            return parts[0]
        levels = {level + seen for level in earlier.places for seen in (1, 0)[: 1 + bool(self.loss)]}
        levels = levels.union(*(part.places for part in parts))
        total = self._empty([level for level in sorted(levels) if fewest <= level < len(self.states)])
        for level, target in total.places.items():
            size = len(self.states[level].rows)
            if level - 1 in earlier.places:
                self.step(ADD_REAL, self.links[level], earlier.places[level - 1], form, target, earlier.weight)
            if self.loss and level in earlier.places:
                self.step(ADD_REAL, self.run(size), earlier.places[level], form + self.modes, target, earlier.weight)
            for places, weight in parts:
                if level in places:
                    self.step(COPY_REAL, self.run(size), places[level], 0, target, weight)
        return total

    def _listed(self, polynomial: Polynomial) -> int:
        """Return the place of the probabilities of the arrivals, in their order."""
        totals, output = self.arrived.sum(axis=1), self.zeros(len(self.arrived))
        for photons in polynomial.places.keys() & set(np.unique(totals).tolist()):
            rows = self.rows(1, self.states[photons].places(self.arrived[totals == photons]))
            self.step(
                COPY_REAL, rows, polynomial.places[photons], 0, output + np.argmax(totals == photons), polynomial.weight
            )
        return output

    def _reported(self, place: int) -> int:
        """Apply the detectors to the probabilities of the arrivals, and return the place of those of the reports."""
        if not self.experiment.detectors:
            return place
        space, states, most = (
            self.experiment.space,
            self.arrived.astype(np.uint8),
            self.experiment.light.photon_range[1],
        )
        for mode, response in enumerate(self.experiment.detectors):
            if response != PERFECT:
                table, counts = table_of(response, most), np.arange(len(table_of(response, most)))
                is_allowed = (counts >= space.order.lows[mode]) & (counts <= space.order.highs[mode])
                fits = states[:, :mode].sum(axis=1, dtype=np.int64)[:, None] + counts <= space.most
                parents, reports = np.nonzero((table.T > 0)[states[:, mode]] & is_allowed & fits)
                entries, states = reports * table.shape[1] + states[parents, mode], states[parents]
                states[:, mode] = reports
                states, children = distinct(states)
                order = np.argsort(children, kind="stable")
                rows = self.rows(np.bincount(children), parents[order], entries[order])
                self.step(ADD_REAL, rows, place, self.constants(table), place := self.zeros(len(rows)))
        output, names, wanted = self.zeros(space.count), names_of(states), names_of(space.order.states())
        if len(names):
            found = np.searchsorted(names[:-1], wanted)
            self.step(COPY_REAL, self.rows(1, found, 0, names[found] == wanted), place, 0, output)
        return output
