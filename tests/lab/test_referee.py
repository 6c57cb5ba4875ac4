"""What a run's table says of designs that cannot be taken at face value."""

from unittest import mock

import pytest
import torch
from matplotlib.figure import Figure

import fhtorch as fh
from tests.commands import TINY, call, results
from tests.support import DATA_DIR, needs_data, read_csv


def design(name, target, role="codec"):
    return f"+design.{name}.{role}._target_={target}"


class Wrapped(fh.Codec):
    """The baseline's own quantizer, at `more` bits than it admits to."""

    needs = "gains"

    def __init__(self, bits, more=0):
        super().__init__()
        self.bits, self.quantizer = bits, fh.UniformQuantizer(bits + more)

    def forward(self, x, channel, generator=None):
        samples = self.quantizer(x, channel.mean_power()[..., None])
        return fh.Delivery(samples, torch.full_like(x.real[..., 0], 2 * self.bits * x.shape[-1]))


class Packing(Wrapped):
    def compress(self, x, channel):
        return self.quantizer.compress(x, channel)


def by_design(folder, *overrides):
    rows = results(folder, *TINY, "design=[analytic]", *overrides)
    return {row["design"]: row for row in rows}, (folder / "summary.md").read_text()


@pytest.mark.slow
def test_a_failed_check_stops_its_row_and_no_other_and_is_tried_again(tmp_path):
    own = [design(n, f"tests.wire_parts.{n}") for n in ("Peeking", "Curious", "Plain")]
    rows, summary = by_design(tmp_path, *own, "reports=[frontier,sinr_vs_bits,worth,when,ranking]")
    assert [rows[name]["sinr_db"] is None for name in rows] == [False, False, True, True, False]
    assert "needs='gains'" in rows["Curious"]["failure"]
    assert "Failed: Peeking at 4 bits" in summary
    assert (rows["Plain"]["counted"], rows["Plain"]["over_budget"]) == ("wire", "False")
    assert call("merge", tmp_path) is call("report", tmp_path) is None
    with mock.patch("tests.wire_parts.Curious.needs", "own channel"):
        assert call("resume", tmp_path) is None
    assert read_csv(tmp_path / "results.csv")[3]["sinr_db"] > 5


@pytest.mark.parametrize("csi", ["perfect", "estimated"])
def test_the_baselines_own_quantizer_gains_nothing_by_a_fitted_receiver(tmp_path, csi):
    sizes = ["bits=8", "evaluation.num_drops=24", "evaluation.num_symbols=400", f"csi={csi}"]
    rows, summary = by_design(tmp_path, design("mine", "tests.lab.test_referee.Wrapped"), *sizes)
    assert abs(rows["mine"]["gain_db"]) < rows["mine"]["gain_ci_db"] + 1e-3
    assert csi == "estimated" or rows["mine"]["sinr_db"] > rows["analytic"]["sinr_db"] + 2
    assert (rows["mine"]["counted"], rows["mine"]["gain_receiver"]) == ("claimed", "fitted")
    assert rows["mine"]["concerns"] is None
    assert "Gains with fitted receivers on both sides: mine at 8 bits" in summary


def test_a_codec_that_delivers_more_than_its_bits_fails_its_row(tmp_path):
    own = [design(n, f"tests.lab.test_referee.{n}") for n in ("Wrapped", "Packing")]
    more = [f"+design.{name}.codec.more=3" for name in ("Wrapped", "Packing")]
    rows, summary = by_design(tmp_path, *own, *more, "bits=3")
    assert "it claims 3.00 bits a rail, and delivers at least" in rows["Wrapped"]["failure"]
    assert rows["Wrapped"]["gain_db"] is rows["Packing"]["gain_db"] is None
    assert "Failed: Wrapped at 3 bits" in summary
    with pytest.raises(ValueError, match="its compress takes"):
        fh.check_part(Packing(3, 3), fh.ChannelGenerator(8, 2)(2))


@pytest.mark.parametrize("budget", ["total", "per_link"])
@pytest.mark.slow
def test_a_row_over_its_budget_is_marked_everywhere_and_has_no_rival(tmp_path, budget):
    own = [design("mine", "tests.wire_parts.Coded"), "+design.mine.codec.log_range=-4"]
    own += ["+design.mine.rivals=[entropy]", "design=[analytic,entropy]", "trainer.max_steps=0"]
    reports = "reports=[gains,frontier,twins,worth,rates,needed,when,ranking,sinr_vs_bits]"
    with mock.patch.object(Figure, "supxlabel", autospec=True) as captions:
        rows, summary = by_design(tmp_path, *own, "bits=2", f"budget={budget}", reports)
    assert [rows[name]["over_budget"] for name in rows] == [None, "False", "False", "True"]
    assert rows["mine"]["sent_bits"] > 9
    assert rows["mine"]["rival"] is rows["mine"]["rival_gain_db"] is None
    assert all("\\*" in table for table in summary.split("\n\n") if "| mine" in table)
    pages = {id(call.args[0]): call.args for call in captions.call_args_list}.values()
    assert all("Over its budget: mine" in " ".join(caption.split()) for _, caption in pages)
    legends = [text.get_text() for page, _ in pages for each in page.legends for text in each.texts]
    assert {text[:5] for text in legends if text.startswith("mine")} == {"mine*"}
    assert call("merge", tmp_path) is None
    assert read_csv(tmp_path / "merged.csv")[-1]["over_budget"] == "True"


def test_a_detector_that_is_not_linear_has_errors_and_a_rate_and_no_sinr(tmp_path):
    bent = design("bent", "tests.wire_parts.Bending", "detector")
    sizes = ["symbols=qpsk", "bits=1", "evaluation.num_symbols=4000", "reports=[frontier]"]
    rows, summary = by_design(tmp_path, bent, *sizes)
    assert rows["bent"]["sinr_db"] is rows["bent"]["gain_db"] is rows["bent"]["objective"] is None
    assert rows["bent"]["bit_error_rate"] == rows["analytic"]["bit_error_rate"]
    assert rows["bent"]["usable_rate"] == pytest.approx(rows["analytic"]["usable_rate"], abs=0.1)
    assert "Not linear" in summary
    for_all = "detector._target_=tests.wire_parts.Bending"
    assert by_design(tmp_path / "all", for_all, *sizes)[0]["unquantized"]["sinr_db"] is None


@needs_data
def test_the_main_job_runs_on_measured_gains_with_every_bit_counted(tmp_path):
    file = ["channel=file", f"channel.path={DATA_DIR}/powder_november.csv", "channel.num_users=6"]
    file += ["channel.axes=[user,ap]", "channel.unit=db", *TINY[2:], "csi=estimated"]
    designs = [
        "design=[analytic,learned,bfp,entropy,modulo]",
        design("own", "tests.wire_parts.Plain"),
    ]
    rows = results(tmp_path, *file, *designs)[1:]
    assert [row["counted"] for row in rows] == ["wire"] * 6
    assert [row["design"] for row in rows if row["over_budget"] == "True"] == ["bfp"]


@pytest.mark.parametrize(("loss", "is_noted"), [(0, False), (0.4, True)])
def test_every_summary_says_when_a_decoder_often_fails(tmp_path, loss, is_noted):
    faults = [f"impairments.packet_loss={loss}", "impairments.told=false"]
    results(tmp_path, *TINY, "design=[analytic,modulo]", "budget=per_link", *faults)
    assert ("stalled or gave up" in (tmp_path / "summary.md").read_text()) == is_noted
