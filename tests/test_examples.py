"""Each example at a small size, and again at a learning rate of zero."""

import ast
import runpy

import pytest

from tests.support import ROOT

EXAMPLES = sorted(ROOT.glob("examples/**/*.py"))


def main(name):
    return runpy.run_path(ROOT / "examples" / f"{name}.py")["main"]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_uses_public_names_alone(path):
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    assert not [n for n in nodes if isinstance(n, ast.ImportFrom) and "fhtorch" in n.module]
    used = {n.attr for n in nodes if isinstance(n, ast.Attribute)}
    assert not {name for name in used if name.startswith("_") and not name.endswith("__")}


@pytest.mark.slow
def test_a_neural_codec_learns_in_a_plain_loop():
    before, after = (main("neural_codec")(steps, rate) for steps, rate in ((1, 0), (40, 0.08)))
    assert after[0] - 6 * after[1] > before[0] - 6 * before[1] + 5


@pytest.mark.slow
def test_a_neural_detector_makes_fewer_errors_than_mmse():
    linear, untrained = main("neural_detector")(1, 0)
    assert untrained == pytest.approx(linear, rel=1e-3)
    assert main("neural_detector")(60)[1] < 0.95 * linear


@pytest.mark.slow
def test_neural_wyner_ziv_coding_beats_the_side_information_by_binning():
    assert main("neural_wyner_ziv")(1, 0)[1] > -20.1
    bits, error_db = main("neural_wyner_ziv")(500)
    assert bits <= 2
    assert -20.04 - 6.02 * bits < error_db < -22


def test_learned_directions_beat_eigenvectors():
    untrained, trained = (main("dimension_reduction")(*each) for each in ((1, 8, 0), (20, 8)))
    assert untrained["global"] == pytest.approx(untrained["eigenvectors"])
    assert trained["eigenvectors"] == pytest.approx(7.07, rel=0.08)
    assert trained["global"] > trained["local"] > untrained["local"] + 0.3


def test_a_codec_fits_into_a_sionna_chain():
    lost = main("sionna_chain")(4)
    assert lost["uniform"] > lost["modulo"] == 0


def test_reading_the_cells_beats_the_linear_detector():
    linear, idle = main("cell_detector")(0, 16)
    assert idle == pytest.approx(linear, abs=0.2)
    assert main("cell_detector")(20, 16)[1] > linear + 2


@pytest.mark.slow
def test_an_estimator_learns_what_clipped_pilots_mean():
    plain, untrained = main("own_estimator")(1, 0)
    assert untrained == pytest.approx(plain, abs=1e-3)
    assert main("own_estimator")(60)[1] > plain + 0.2


@pytest.mark.release
def test_a_vector_quantizers_encoder_trains_by_its_own_loss_alone():
    (plain, trained), (_, stuck) = (main("vector_quantizer")(100, 0.05, w) for w in (1, 0))
    assert trained > plain - 0.2
    assert trained > stuck + 1
