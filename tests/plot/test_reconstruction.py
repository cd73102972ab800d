import numpy as np
import pytest
from matplotlib.figure import Figure

from mdfs_admm import plot, reconstruct
from tests.channels import flat, tdl_c


def panels(*arguments, **options):
    result, figure = reconstruct(*arguments, **options), Figure()
    ax = plot.reconstruction(result, *arguments, **options, ax=figure.add_subplot())
    figure.draw_without_rendering()
    return result, *ax.child_axes


def drawn(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_data()


def test_a_grid_is_cut_along_its_pilots():
    scene = tdl_c(np.random.default_rng(0), 20, 60)
    result, _, signal, error = panels(*scene.arguments)
    assert np.allclose(drawn(signal, "signal")[1], result.x[2].real)
    assert np.allclose(drawn(signal, "samples")[1], (scene.y[2, ::2] / scene.Phi[2, ::2]).real)
    assert np.allclose(error.lines[0].get_ydata(), result.errors[2])


def test_uneven_dates_and_the_spectrum():
    rng = np.random.default_rng(0)
    y, milliseconds = flat(rng, (80,), [(0, 0.1)], 1, 20).x.real, 1000 * np.arange(80) + rng.integers(9, size=80)
    dates = np.datetime64("2020-01-01") + milliseconds.astype("m8[ms]")
    result, spectrum, signal, _ = panels(y, None, (0, 0.2), positions=dates)
    frequencies, levels = drawn(spectrum, "fitted spectrum")
    assert np.allclose(levels[:900], 10 * np.log10(result.spectrum(frequencies[:900])))
    assert np.array_equal(drawn(signal, "samples")[0], dates)


def test_other_arguments_are_refused():
    y = np.exp(0.7j * np.arange(20))
    with pytest.raises(ValueError, match="do not fit the result"):
        plot.reconstruction(reconstruct(y), y[:10])
    with pytest.raises(TypeError, match="what reconstruct returned"):
        plot.reconstruction(y, y)
