import pickle

import numpy as np
import pytest
from data.samples import NAME, load, raw_pulsar
from scipy.special import ndtr

from hpc_cgw.data.catalog import survey
from hpc_cgw.data.feather import write_feather
from hpc_cgw.errors import InputError
from hpc_cgw.model.distance_priors import DistancePrior
from hpc_cgw.search.evidence_settings import EvidenceSettings


@pytest.mark.parametrize(
    ("stored", "expected", "note"),
    [
        ("absent", (3, 2.7), "0.3 to 5.7 kpc"),
        (None, (3, 2.7), "unknown"),
        ([None, None], (3, 2.7), "unknown"),
        ([1, 0.2], (3, 2.7), "placeholder"),
        ([1, 3], (1, 3), "positive range"),
        (2, (2, 0.4), "no error"),
    ],
)
def test_doubtful_distances_are_noted(read, stored, expected, note):
    raw = raw_pulsar(pdist=stored)
    if stored == "absent":
        del raw["pdist"]
    pulsar = read(raw)
    assert pulsar.distance_kpc == expected
    assert note in pulsar.notes[0]


def test_a_stated_distance_is_obeyed_though_it_equals_the_placeholder(read, tmp_path):
    (tmp_path / "table").write_text(f"{NAME} 1 0.2")
    listed = read(pdist=[1, 0.2], options={"distances": tmp_path / "table"})
    write_feather(listed, tmp_path / "simulated.feather")
    for pulsar in (listed, *load(tmp_path / "simulated.feather")):
        assert (pulsar.distance_kpc, pulsar.distance_kind, pulsar.notes) == ((1, 0.2), None, ())


@pytest.mark.parametrize("choice", ["catalog", "gaussian"])
def test_an_unknown_distance_keeps_its_wide_prior(read, choice):
    catalog = survey([read(pdist=[1, 0.2]), read(pdist=[1.1, 0.2])])
    kinds = EvidenceSettings(distance_prior=choice).distance_priors(catalog)
    assert kinds == ["unknown", "gaussian"]
    quantiles = DistancePrior(kinds[0], *catalog.distances_kpc[0]).quantile(ndtr([-2, 0, 2]))
    assert quantiles == pytest.approx([0.3, (0.3 * 5.7) ** 0.5, 5.7], rel=2e-3)


@pytest.mark.parametrize("stored", [[0, 1], [-1, 0.1], [1, -0.1], [1260, 30], [float("nan"), 1], "far", []])
def test_impossible_distances_ask_for_a_table(read, stored):
    with pytest.raises(InputError, match=f"{NAME}: the distance .*`distances`"):
        read(pdist=stored)


@pytest.mark.parametrize(
    "text",
    [
        '{"J1909-3744": [1.5, 0.25, "PX"]}',
        '\ufeff{"J1909\\u22123744": [1.5, 0.25]}',
        "J1909-3744 1.5 0.25",
        "# kpc\n\n  PSR J1909\u22123744\t1.5 \t 0.25  PX # VLBI\n",
        "Distances\nname,distance (kpc),error\r\nJ1909-3744, 1.5, 0.25,\r\n,,\r\n",
        'name;distance;error\n"J1909\u20133744";1,5;0,25',
        "J1909-3744  1,5  0,25",
        "error_kpc,DM,distance_kpc,name\n0.25,10.4,1.5,J1909-3744",
        "J1909-3744 1.5 0.25 PX, VLBI",
    ],
)
def test_a_table_replaces_the_stored_distance(read, tmp_path, text):
    (tmp_path / "table").write_text(text, "utf-8")
    pulsar = read(pdist=[0, 1], options={"distances": tmp_path / "table"})
    assert (pulsar.distance_kpc, pulsar.notes) == ((1.5, 0.25), ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("J1909-3744 1.5(2)", "line 1"),
        ("J1909-3744,,0.2", "line 1"),
        ("J1909-3744\t\t0.2", "line 1"),
        ("J1909-3744,1,5,0,2", "more than two numbers"),
        ("name,error,d\nJ1909-3744,0.2,1.5", "in that order"),
        ("0.2,1.5,J1909-3744", "line 1"),
        ("name px px_err\nJ1909-3744 0.86 0.01", "in kpc"),
        ("name distance [pc] error\nJ1909-3744 90 10", "in kpc"),
        ("J1909-3744 1 0.1\nJ1909-3744 2 0.1", "twice"),
        ("J0000+0000 1 0.1", "names none"),
        ("", "is empty"),
        ("name,distance,error\n", "is empty"),
        ("{}", "is empty"),
    ],
)
def test_an_ambiguous_table_is_refused(read, tmp_path, text, message):
    (tmp_path / "table").write_text(text)
    with pytest.raises(InputError, match=f"table.*{message}"):
        read(options={"distances": tmp_path / "table"})


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (pickle.dumps({NAME: [1.4, 0.2, "PX"]}), "parallax"),
        (pickle.dumps({NAME: (np.float64(1.4), 0.2, "DM")}, 2), "dm"),
        (pickle.dumps({NAME: np.array([1.4, 0.2])}), None),
        (b'{"J1909-3744": [1.4, 0.2, "DM"]}', "dm"),
        (b"name,kind,distance,error\nJ1909-3744,parallax,1.4,0.2", "parallax"),
        (b"J1909-3744 1.4 0.2 px", "parallax"),
        (b"J1909-3744 1.4 0.2 VLBI", None),
    ],
)
def test_a_distance_keeps_its_kind_outside_the_checksum(read, tmp_path, content, kind):
    (tmp_path / "table").write_bytes(content)
    catalog = survey([read(options={"distances": tmp_path / "table"})])
    assert (catalog.distances_kpc.tolist(), catalog.distance_kinds) == ([[1.4, 0.2]], (kind,))
    assert catalog.array_checksums == survey([read(pdist=[1.4, 0.2])]).array_checksums


def test_a_misspelt_kind_is_noted(read, tmp_path):
    (tmp_path / "table").write_text("J0030+0451,0.33,0.01,PX\nJ1909-3744,1.4,0.2,paralax")
    pulsar = read(options={"distances": tmp_path / "table"})
    assert (pulsar.distance_kind, "'paralax', is neither PX nor DM" in pulsar.notes[0]) == (None, True)
