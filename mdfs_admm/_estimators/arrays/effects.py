"""Which effects a scene can show, and what its sources, effects and ambient field pay in the score."""

import math

import numpy as np

from mdfs_admm._engine.noise.variances import UNEVEN_ALARM
from mdfs_admm._engine.search.penalties import for_line, for_unknowns
from mdfs_admm._estimators.arrays.bins import Bins
from mdfs_admm._estimators.arrays.manifold import CURVATURE, SLOWNESS, Manifold
from mdfs_admm._estimators.arrays.regions import Regions
from mdfs_admm._estimators.arrays.scene import SHIFTS, ArrayScene, EffectKind

# The strongest echo takes up about one row of a bin's misfit: in simulated rooms, seldom over this much a sensor.
_ECHO = 0.25
# What errors of the sensors leave is weaker than this share of the strongest source.
FAINT = 0.1
# No effect has more unknowns than this: its fit would take too long.
_MOST_UNKNOWNS = 800


def _of_sensors(scene: ArrayScene, manifold: Manifold, bins: Bins) -> list[EffectKind]:
    """Links and errors of response change with frequency, so in a recording they count as noise."""
    if bins.is_recording:
        return [EffectKind.levels]
    if bins.snapshots <= 1:  # one cannot tell any of them from noise or from amplitudes
        return []
    count, sensors = len(scene), bins.squares.shape[1]
    kinds = [EffectKind.links] if 1 < count < sensors else []
    if manifold.share < 1:  # beams have no gains or levels of their own
        return [*kinds, EffectKind.bends] if count else kinds
    if count:
        kinds.append(EffectKind.gains)
    # The bends of one signal, with all its echoes, are gains. Those of many would fit any covariance.
    signals = np.count_nonzero(sensors * scene.variances[0, :count] > scene.variances[0, count:].sum())
    if 1 < signals <= sensors / 2:
        kinds.append(EffectKind.bends)
    return [*kinds, EffectKind.levels]


def _of_fronts(scene: ArrayScene, manifold: Manifold, bins: Bins) -> list[EffectKind]:
    """On a flat array, a wrong speed looks like another direction."""
    kinds: list[EffectKind] = []
    if len(scene) == 0 or manifold.radius == 0:
        return kinds
    if bins.is_recording and SLOWNESS not in manifold.axes and not manifold.is_flat:
        kinds.append(EffectKind.slowness)
    if CURVATURE not in manifold.axes:
        kinds.append(EffectKind.curvature)
    if EffectKind.curvature in scene.effects or scene.frequencies[:, CURVATURE].any():
        kinds.append(EffectKind.spreading)
    return kinds


def further_kinds(scene: ArrayScene, manifold: Manifold, bins: Bins) -> list[EffectKind]:
    """Those that the scene can show, and does not yet have."""
    kinds = _of_sensors(scene, manifold, bins) + _of_fronts(scene, manifold, bins)
    sensors = bins.squares.shape[1]
    return [kind for kind in kinds if kind not in scene.effects and scene.size_of(kind, sensors) <= _MOST_UNKNOWNS]


class ScenePenalties:
    """What noise gains, but for the chance `false_alarm`, from a source `inside` the prior and from one `outside`."""

    def __init__(self, regions: Regions, bins: Bins, false_alarm: float) -> None:
        self._bins, self._echo = bins, _ECHO * bins.squares.shape[1]
        sides = math.sqrt(2) * regions.manifold.lengths * np.array([widths for _, _, widths in regions.boxes])
        self.inside = self._of_source(sides[: len(regions.prior)], false_alarm)
        self.outside = self._of_source(sides, false_alarm / 2)
        self._effect = for_unknowns(1, UNEVEN_ALARM)

    def _of_source(self, sides: np.ndarray, chance: float) -> float:
        """A source has a power in each bin.

        Echoes gain more from those than chance would, however long the recording, so each further one pays what an
        echo gains, if that comes to more.
        """
        count = len(self._bins.squares)
        by_size = for_line(sides, 0.5, chance) + (count - 1) * self._echo
        return max(by_size, for_line(sides, count / 2, chance)) if count > 1 else by_size

    def of_effect(self, kind: EffectKind) -> float:
        """In a recording, echoes gain as much from a change of a source's front as from a source."""
        return self.inside if self._bins.is_recording and kind in SHIFTS else self._effect

    def _of_ambient(self, scene: ArrayScene) -> float:
        """Each kernel has a power in each bin, which pays as in Schwarz's criterion."""
        count = scene.variances[:, len(scene) + self._bins.floors.shape[1] :].size
        return self._effect + count * max(1.0, math.log(self._bins.snapshots) / 2)

    def __call__(self, scene: ArrayScene) -> float:
        total = self.inside * scene.inside + self.outside * (len(scene) - scene.inside)
        total += sum(self.of_effect(kind) for kind in scene.effects)
        if scene.ambient:
            total += self._of_ambient(scene)
        if (
            EffectKind.links in scene.effects and scene.gain_error
        ):  # errors that are not quite random pass for faint echoes
            total += self._echo * int(np.count_nonzero(scene.powers < FAINT * scene.powers.max()))
        return total
