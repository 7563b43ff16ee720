"""The sums of permanents for one output state of photons that overlap in part, or not at all, under any loss.

shapes.py makes them, and sums.py evaluates them. The probability p(s) of a state is a coefficient of the generating
function G(y) = the sum of p(s) y^s, which has a variable for each output mode.

Let W be the amplitudes from the inputs to the detectors, `lost` the Gram matrix of what the inputs lose, and A(y) =
lost + W† diag(y) W. A wave packet is an input mode with an internal state, and a lone photon interferes with nothing.
With S the Gram matrix of the packets, let B = S * A, entry by entry, have a row and a column for each packet. Source q,
which delivers c photons in its packet p and l lone ones with the chance w_q(c, l), gives the form

    f_q(x) = the sum over c and l of w_q(c, l) A[q, q]^l (B x)_p^c x_p^(d_q - c)

Its degree d_q, the largest c, is at most 2, so it is a product of linear forms. G(y) is the coefficient of x^d in the
product of all f_q, which is a permanent. Taking each y_i round a circle of s_i + 1 points then picks out p(s), if the
number of photons is fixed. Where that can vary, one more circle turns all y together, and fixes it.
"""

from functools import cached_property, lru_cache
from math import prod
from typing import NamedTuple

import numpy as np

from loslap.base.arrays import Array, Complexes, Counts, Indices, Reals
from loslap.base.counting import sqrt_factorial
from loslap.engine.model import Light
from loslap.engine.model.sources import fullest
from loslap.engine.model.wavepackets import source_overlaps, wavepackets

from .glynn import roots_of_unity
from .sums import Sum

_RADII = 2.0 ** np.arange(-16, 17)


class SourceTables(NamedTuple):
    """The sources, as the forms f_q need them.

    columns: columns[source] is the input column that each source feeds.
    chances: chances[source, c, l] is the chance of c photons in the source's packet, with l lone ones.
    degrees: degrees[source] is the most photons that it puts in its packet.
    packets: This has the packet of each source whose degree is not 0, in the order of the sources.
    packet_columns: packet_columns[packet] is the packet's input column.
    gram: gram[p, q] is the overlap of two packets.
    """

    columns: Indices
    chances: Reals
    degrees: Indices
    packets: Indices
    packet_columns: Indices
    gram: Complexes

    @property
    def are_distinguishable(self) -> bool:
        """True if each source gives at most one photon, and no two photons interfere."""
        is_single = not self.chances[:, [0, 1, 2], [2, 1, 0]].any()
        return is_single and np.count_nonzero(self.gram) == len(self.gram) == len(self.packets)


@lru_cache(maxsize=64)
def source_tables(light: Light, only_the_most: bool) -> SourceTables:
    """Returns the tables of the light. Sources with the same column and the same overlaps share a packet.

    `only_the_most` leaves out the cases in which a source delivers fewer photons than it can.
    """
    emissions = [fullest(emission) if only_the_most else emission for emission in light.emissions_by_source]
    chances = np.zeros((len(emissions), 3, 3))
    for table, emission in zip(chances, emissions, strict=True):
        table[: len(emission), : len(emission[0])] = emission
    columns, gram = np.array(light.source_columns, np.intp), source_overlaps(light)
    degrees = (chances.any(axis=2) * np.arange(3)).max(axis=1, initial=0)
    names = {source: (columns[source], gram[source].tobytes()) for source in np.flatnonzero(degrees)}
    members = {name: source for source, name in names.items()}
    packets, firsts = [list(members).index(name) for name in names.values()], list(members.values())
    gram = gram[np.ix_(firsts, firsts)]
    return SourceTables(columns, chances, degrees, np.array(packets, np.intp), columns[firsts], gram)


class OverlappingPhotons(Sum):
    """The probability of a state as a mean of y^-s G(y). Each term of the sum is one point y.

    The empty modes have y = 0, so y has an entry for each occupied mode, in the order of the shape.

    is_full: This is True if the state has all the photons that can enter. No source then falls short, and no photon is
        lost, so those cases are left out.
    counts: counts[packet] is the sum of the degrees of the packet's sources.
    degree: The radii make the terms of G largest at about this number of photons.
    sizes: sizes[i] is the number of points of the i-th circle. The first mode, which has the fewest photons, needs no
        circle of its own. Its place goes to the circle that turns all y together.
    """

    effort_per_entry = 6

    def __init__(self, light: Light, shape: Counts, loses_photons: bool) -> None:
        photons, (fewest, most) = sum(shape), light.photon_range
        self.shape, self.is_full = np.array(shape, np.intp), photons == most
        self.sources = sources = source_tables(light, self.is_full)
        self.counts = tuple(np.bincount(sources.packets.repeat(sources.degrees[sources.degrees > 0])).tolist())
        fewest = most if self.is_full else 0 if loses_photons else fewest
        self.degree = min(max(photons, fewest + 0.5), most - 0.5)
        turns = max(most - photons, min([photons - fewest, *shape[:1]])) + 1
        self.sizes = [turns, *(count + 1 for count in shape[1:])] if shape else [1]
        self.terms = prod(self.sizes)
        self.light = light
        self.entries = (sum(self.counts) + 2) * (len(self.counts) + 2) + 2 * len(shape) + 2 * len(sources.columns)

    @cached_property
    def scale(self) -> float:
        """The factor that makes Per / sqrt(counts!) into G.

        Photons that overlap in part within one input mode give the input a norm, which is itself a permanent.
        """
        norm = wavepackets(self.light).full_norm if self.light.overlaps else 1.0
        return 1 / prod(map(sqrt_factorial, self.counts)) / norm

    def matrices(self, rows: Complexes, lost: Complexes, cases: range, terms: range) -> tuple[Complexes, Array]:
        """Returns the matrices and their factors, as `Sum.matrices` describes.

        coefficients[state, term, source, c] is the sum over l of w_q(c, l) A[q, q]^l. A source of degree 0 has no
        linear form, and goes into the factor. products[state, mode, form, packet] is what a mode's y multiplies in B.
        """
        sources, lost = self.sources, 0 * lost if self.is_full else lost
        intensities = (rows * rows.conj()).real[:, :, sources.columns]
        missed = lost.diagonal().real[sources.columns]
        radii, weights = self._radii(intensities, missed)
        y, phases = self._points(terms)
        alone = (missed + y @ (radii[:, :, None] * intensities))[..., None]  # This is A[q, q] at each point.
        coefficients = sources.chances[:, :, 0] + alone * (sources.chances[:, :, 1] + alone * sources.chances[:, :, 2])
        factors = weights[:, None] * phases * coefficients[:, :, sources.degrees == 0, 0].prod(axis=2)

        packets, on_packet, on_row = self._linear_forms(coefficients)
        own, gram = sources.packet_columns, sources.gram[packets]
        products = (radii[:, :, None] * rows[:, :, own[packets]].conj())[..., None] * rows[:, :, None, own] * gram
        matrices = y @ products.reshape(*products.shape[:2], gram.size)
        matrices = matrices.reshape(len(rows), len(terms), *gram.shape)
        if lost.any():
            matrices += lost[np.ix_(own[packets], own)] * gram
        matrices *= on_row[..., None]
        matrices[:, :, np.arange(len(packets)), packets] += on_packet
        return matrices[:, None], factors[:, None]

    def _points(self, terms: range) -> tuple[Complexes, Complexes]:
        """Returns y[term, mode] on circles of radius 1, and y^-s for each term."""
        digits = np.array(np.unravel_index(np.arange(terms.start, terms.stop), self.sizes)).T
        table = roots_of_unity(self.sizes)
        y, turn = table[np.arange(len(self.sizes)), digits], digits[:, 0]
        y[:, 0] = 1
        phases = y.prod(axis=1) * table[0, -turn * self.shape.sum() % self.sizes[0]]
        return y[:, : len(self.shape)] * table[0, turn, None], phases

    def _radii(self, intensities: Reals, missed: Reals) -> tuple[Reals, Reals]:
        """Returns radii[state, mode] for y, and for each state the factor that undoes them and takes the mean.

        intensities[state, mode, source] is |W|^2, and missed[source] is the chance of a loss. The radii are those at
        which distinguishable photons would show about this state. That makes p(s) y^s a large term of G, which is not
        lost in the rounding of the others. If the number of photons can vary, all radii also get the factor r, among
        _RADII, with the least G(r y) / r^degree for such photons.
        """
        means = intensities.sum(axis=2)
        radii = self.shape / np.where(means > 0, means, np.inf)
        if self.sizes[0] > 1:
            by_number = [np.trace(self.sources.chances[:, ::-1], k - 2, 1, 2) for k in range(3)]
            each = missed + _RADII[:, None] * (radii[:, None] @ intensities)  # It is indexed by [state, r, source].
            totals = by_number[0] + each * (by_number[1] + each * by_number[2])
            best = _RADII[np.argmin(np.log(totals + 1e-300).sum(axis=2) - self.degree * np.log(_RADII), axis=1), None]
            radii, means = radii * best, means / best
        return radii, np.prod((means / self.shape) ** self.shape, axis=1) * (self.scale / self.terms)

    def _linear_forms(self, coefficients: Complexes) -> tuple[Indices, Complexes, Complexes]:
        """Returns the linear factors of all f_q: the packet p of each, and its coefficients of x_p and of (B x)_p.

        The coefficients are indexed by [state, term, form]. With X = x_p and Y = (B x)_p, a form of degree 2 is

            constant X^2 + linear X Y + square Y^2 = (larger X + square Y) (constant / larger X + Y)

        where larger = (linear ± sqrt(linear^2 - 4 constant square)) / 2, with the sign for which nothing cancels.
        """
        sources = self.sources
        degrees = sources.degrees[sources.degrees > 0]
        single, double = (np.moveaxis(coefficients[:, :, sources.degrees == degree], 3, 0) for degree in (1, 2))
        if not double.size:
            return sources.packets, single[0], single[1]
        constant, linear, square = double
        radical = np.sqrt(linear * linear - 4 * constant * square)
        larger = (linear + np.where((linear.conj() * radical).real < 0, -radical, radical)) / 2
        on_packet = single[0], larger, constant / np.where(larger == 0, 1, larger)
        on_row = single[1], square, np.ones_like(square)
        packets = np.concatenate([sources.packets[degrees == degree] for degree in (1, 2, 2)])
        return packets, np.concatenate(on_packet, axis=2), np.concatenate(on_row, axis=2)


class DistinguishablePhotons(Sum):
    """The probability of a state when no two photons interfere, as one permanent of chances.

    G is then a product of linear forms in y, one for each source. The matrix has a column for each occupied mode, and
    one more for "not seen", which comes once for each source whose photon is lost or never sent.
    """

    def __init__(self, light: Light, shape: Counts) -> None:
        self.sources = source_tables(light, False)
        self.counts = tuple(filter(None, (*shape, len(self.sources.columns) - sum(shape))))

    def matrices(self, rows: Complexes, lost: Complexes, cases: range, terms: range) -> tuple[Complexes, Array]:
        columns, chances = self.sources.columns, self.sources.chances
        delivered = chances[:, 0, 1] + chances[:, 1, 0]
        unseen = np.tile(chances[:, 0, 0] + delivered * lost.diagonal().real[columns], (len(rows), 1, 1))
        table = np.concatenate([delivered * abs(rows[:, :, columns]) ** 2, unseen], axis=1)[:, : len(self.counts)]
        factor = np.array(1 / prod(map(sqrt_factorial, self.counts)))
        return table.swapaxes(1, 2)[:, None, None].astype(np.complex128), factor
