import pytest
import torch

import fhtorch as fh
from tests.commands import BRIEF, results

pytestmark = pytest.mark.filterwarnings("ignore:.*no header tells")


def positions(tmp_path, text, unit, **options):
    (tmp_path / "sites.csv").write_text(text)
    sites = fh.Sites(tmp_path / "sites.csv", unit)
    return fh.ChannelGenerator(num_users=2, ap_placement=sites, **options)(2).ap_positions_m[1]


def test_sites_in_metres_are_centred_in_the_area(tmp_path):
    found = positions(tmp_path, "name,x,y\nA,5000,100\nB,5300,500\n", "m")
    assert found.tolist() == [[350, 300], [650, 700]]


@pytest.mark.parametrize(
    "text", ["lat,lon\n60,10\n60.005,10\n60,10.01\n", "lon,lat\n10,60\n10,60.005\n10.01,60\n"]
)
def test_degrees_become_their_distances_on_the_ellipsoid(tmp_path, text):
    found = positions(tmp_path, text, "degrees")
    # At 60° a degree of latitude is 111,412 m, and one of longitude 55,800 m.
    expected = torch.tensor([[0, 557.06], [558.0, 0]])
    torch.testing.assert_close(found[1:] - found[0], expected, atol=0.1, rtol=0)


@pytest.mark.parametrize(
    ("text", "unit", "message"),
    [
        ("0,0\n5,9\n", None, "channel.ap_placement.unit"),
        ("0,0\n5000,9\n", "m", "channel.side_m=5000"),
        ("60,10\n60.005,10\n", "m", "should channel.ap_placement.unit be degrees"),
        ("lat,lon\n0,0\n500,9\n", "degrees", "line 3"),
        ("60,10\n60.005,10\n", "degrees", "nothing tells which column is the latitude"),
        ("7,0,3\n5,9,1\n", "m", "channel.ap_placement.columns"),
    ],
)
def test_doubtful_sites_name_their_fix(tmp_path, text, unit, message):
    with pytest.raises(ValueError, match=message):
        positions(tmp_path, text, unit)


def test_the_run_says_what_it_read(tmp_path, capsys):
    (tmp_path / "sites.csv").write_text("Masts\nx,y\n0,0\n300,40\n")
    file = [f"channel.ap_placement.path={tmp_path}/sites.csv", "channel.ap_placement.unit=m"]
    results(
        tmp_path / "run", "sites=file", *file, *BRIEF, "bits=4", "design=[analytic]", "reports=[]"
    )
    assert "2 sites over 300 m; skipped line 1 as a title" in capsys.readouterr().err
