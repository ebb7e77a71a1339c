"""Abaqus and Nastran: spellings, coordinate systems, scopes and surfaces."""

import numpy as np
import pytest
from mesh_files import centres, has_note, refusal, saved, sizes

from femspde.mesh.reading import read_mesh

TRIANGLE = "*Element, type=CPS3\n1, 1, 2, 3\n"
STRIP = """*Node\n1, 0, 0\n2, 1, 0\n3, 2, 0\n4, 0, 1\n5, 1, 1\n6, 2, 1
*Element, type=CPS4, elset=All\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"""
CORNERS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]


@pytest.mark.parametrize(
    ("nodes", "points"),
    [
        ("*Node, system=C\n1, 1, 0\n2, 2, 90\n3, 3, 180\n", [[1, 0], [0, 2], [-3, 0]]),
        ("*System\n5, 6, 0\n*Node\n1, 0, 0\n2, 1, 0\n*System\n*Node\n3, 0, 1\n", [[5, 6], [6, 6], [0, 1]]),
        ("*System\n1, 0, 0, 1, 7, 9\n*Node, system=c\n1, 0, 0\n2, 1, 0\n3, 1, 90\n", [[1, 0], [1, 1], [0, 0]]),
        ("*System\n0, 0, 0, 0, 2, 0\n0, 1, 5\n*Node\n1, 0, 0\n2, 1, 0\n3, 0, 1\n", [[0, 0, 0], [0, 1, 0], [0, 0, 1]]),
        ("*Node\n3, 9, 9\n1, 0, 0\n2, 1, 0\n*Node\n3, 0, 1\n", [[0, 0], [1, 0], [0, 1]]),
    ],
)
def test_abaqus_nodes_are_placed(tmp_path, nodes, points):
    assert read_mesh(saved(tmp_path, "a.inp", nodes + TRIANGLE)).points == pytest.approx(np.array(points))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("*Node, system=S\n1, 1, 0, 0\n", "spherical"),
        ("*Nmap, nset=a\n", "*NMAP"),
        ("*Node\n7, <width>, 0\n", "parameters"),
    ],
)
def test_abaqus_features_that_move_nodes_are_named(tmp_path, text, cause):
    message = refusal(saved(tmp_path, "a.inp", STRIP + text))
    assert cause in message and "damaged" not in message


def test_abaqus_scopes_stay_apart(tmp_path):
    parts = "".join(
        f"*Part, name={name}\n{STRIP}*Elset, elset=Set-1\n{label}\n*End Part\n" for label, name in enumerate("ABC", 1)
    )
    assembly = """*Assembly\n*Instance, name=a-1, part=A\n*End Instance\n*Instance, name=b-1, part=B\n0, 1, 0
    *End Instance\n*Elset, elset=SET-1, instance=a-1\n2\n*Nset, nset=Pins, instance=a-1\n1
    *Surface, name=Outer\nSet-1, S1\nb-1.Set-1, S3\n*Surface, name=Spots, type=NODE\nPins\n*End Assembly\n"""
    mesh = read_mesh(saved(tmp_path, "a.inp", parts + assembly))
    middles = {name: centres(mesh, name).mean(axis=0).tolist() for name in mesh.subdomains if "All" not in name}
    assert middles == {"a-1.Set-1": [0.5, 0.5], "b-1.Set-1": [1.5, 1.5], "SET-1": [1.5, 0.5]}
    assert centres(mesh, "Outer").tolist() == [[1.5, 0], [1.5, 2]]
    assert all(has_note(mesh, "Dropped", repr(name)) for name in ("Pins", "Spots", "C"))


@pytest.mark.parametrize(
    ("element", "nodes", "planes"),
    [
        ("C3D8", "1,2,3,4,5,6,7,8", ["z", "z-1", "y", "x-1", "y-1", "x"]),
        ("C3D6", "1,2,4,5,6,8", ["z", "z-1", "y", "x+y-1", "x"]),
        ("C3D4", "1,2,4,5", ["z", "y", "x+y+z-1", "x"]),
    ],
)
def test_abaqus_faces_of_solids(tmp_path, element, nodes, planes):
    text = "*Node\n" + "".join(f"{label}, {x}, {y}, {z}\n" for label, (x, y, z) in enumerate(CORNERS, 1))
    text += f"*Element, type={element}\n9,{nodes}\n*Surface, name=Skin\n9,\n"
    text += "".join(f"*Surface, name={plane}\n9, S{face}\n" for face, plane in enumerate(planes, 1))
    mesh = read_mesh(saved(tmp_path, "a.inp", text))
    for plane in planes:
        assert eval(plane, dict(zip("xyz", centres(mesh, plane).T, strict=True))) == pytest.approx(0, abs=1e-8)
    assert (
        sum(len(mesh.boundaries[plane]) for plane in planes)
        == len(mesh.boundaries["Skin"])
        == len(mesh.boundary_facets)
    )


def test_abaqus_surfaces_of_shells_and_free_surfaces(tmp_path):
    surfaces = "*Surface, name=Free\nAll\n*Surface, name=End\n2, E2\n*Surface, name=Top\n1, SPOS\n"
    plane = read_mesh(saved(tmp_path, "a.inp", STRIP + surfaces))
    assert len(plane.boundaries["Free"]) == 6
    shell = read_mesh(saved(tmp_path, "a.inp", STRIP.replace("CPS4", "S4R") + surfaces))
    assert (centres(shell, "End").tolist(), len(shell.subdomains["Top"])) == ([[2, 0.5]], 2)


@pytest.mark.parametrize(
    "lines",
    [
        "*ELSET, ELSET=Hot, GEN\n1, 2\n*SURF, NA=Top, TYP=EL\nHot, S3\n",
        "*els, gene rate,\nel = Hot\n1, 2, 1\n*Surface,\nname=Top\nHot, S3\n",
        "*Elset, elset=Hot,\n** why not\ngenerate,\ninternal\n1, 2\n*Surface, name=Top,\nHot, S3\n",
        "*Surface, name=Top\nHot, S3\n*Elset, elset=Hot,\n1,\n*INC,\nINP=two.txt\n",
        '*Elset, elset="a, b"\nAll\n*Elset, elset=Hot\n"A, B"\n*NS, NS=Top, G\n4, 6\n',
        "*Elset, elset=Hot\nAll\n*Nset, nset=a\n4\n*Nset, nset=a\n5\n*Surface, name=Top, type=no\na, 1.\n6\n",
        "*Elset, elset=Hot\nAll\n*Element, type=T2D2, elset=e\n8, 4, 5\n9, 5, 6\n*Nset, nset=Top, elset=e\n",
        "*Elset, elset=Hot\nAll\n*Node, nset=Top\n4, 0, 1\n5, 1, 1\n6, 2, 1\n*Node Print, nset=Top\nU\n",
        "*Elset, elset=Hot\nAll\n*Surface, name=a\n1, S3\n*Surface, name=b\n2, S3\n*Surface, name=Top, co=un\na, b\n",
    ],
)
def test_abaqus_spellings_of_one_set_and_side(tmp_path, lines):
    saved(tmp_path, "two.txt", "2\n")
    mesh = read_mesh(saved(tmp_path, "a.inp", STRIP.replace("*Element, type", "*ELEM,\nT") + lines))
    assert (len(mesh.subdomains["Hot"]), centres(mesh, "Top").tolist()) == (4, [[0.5, 1], [1.5, 1]])


def test_abaqus_abbreviations_that_move_nodes(tmp_path):
    saved(tmp_path, "nodes.txt", "1, 0, 0\n2, 1, 0\n3, 1, 90\n")
    text = f"*Part, n=A\n*Syst\n5, 0, 0\n*Nod, sys=cyl,\ninp=nodes.txt\n{TRIANGLE}*End P\n"
    text += "*Inst, n=a, p=A\n0, 2, 0\n*End Inst\n*Nset, nset=Base, ins=a\n1, 2\n"
    mesh = read_mesh(saved(tmp_path, "a.inp", text))
    assert mesh.points == pytest.approx(np.array([[5, 2], [6, 2], [5, 3]]))
    assert centres(mesh, "Base").tolist() == [[5.5, 2]]


@pytest.mark.parametrize("element", ["B31", "B31OS", "B33H", "PIPE31", "FRAME3D", "ELBOW31", "B32", "B32R", "PIPE32"])
@pytest.mark.parametrize("ends", [(", 9", ", 9"), ("", ", 9"), (",\n9", ",")])
def test_abaqus_orientation_node_is_no_part_of_a_beam(tmp_path, element, ends):
    text = "*Node\n" + "".join(f"{n}, {n}, 0, 0\n" for n in range(1, 6)) + f"9, 0, 50, 0\n*Element, type={element}\n"
    rows = ("1, 1, 2, 3", "2, 3, 4, 5") if "32" in element else ("1, 1, 3", "2, 3, 5")
    text += "".join(f"{row}{end}\n" for row, end in zip(rows, ends, strict=True))
    assert read_mesh(saved(tmp_path, "a.inp", text)).points.tolist() == [[1], [3], [5]]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("*Elset, elset=a, in\n1\n", "INSTANCE or INTERNAL"),
        ("*Elset, elset=a, range\n1, 2\n", "RANGE"),
        ("*Elset elset=a\n1\n", "comma"),
        ("*Elset\n1\n", "without ELSET="),
        ("*EL, elset=a\n1\n", "write it in full"),
        ("*Elg\n1, 2\n", "*ELGEN"),
        ("*Element, type=CPS4, offset=10\n3, 1, 2\n", "OFFSET"),
        ("*Element, type=CPS3\n3, 1, 2, 5, 4\n", "other than 4 numbers"),
        ("*Element, type=CPS3\n3, 1, 2\n4, 1, 2, 5, 4\n", "other than 4 numbers"),
        ("*Element, type=T2D2, elset=a\n1, 1, 2\n", "share a number"),
        ("*Elset, elset=a\nAll, Missing\n", "'missing', which is not defined"),
        ("*Nset, nset=a, instance=b\n1\n", "INSTANCE 'b'"),
        ("*Elset, elset=a, generate\n2, 1\n", "a first, a last"),
        ("*Surface, name=a\nAll, S5\n", "face S5"),
        ("*Surface, name=a, crop\nb\n", "CROP"),
        ("*Surface, name=a, combine=difference\nb, c\n", "COMBINE=difference"),
    ],
)
def test_abaqus_is_never_guessed_at(tmp_path, lines, cause):
    assert cause in refusal(saved(tmp_path, "a.inp", STRIP + lines))


def card(*fields, width=8):
    """Fixed fields, with blank marks of continuation."""
    name, count = fields[0] + "*" * (width == 16), 64 // width
    rows = [fields[start : start + count] for start in range(1, len(fields), count)]
    heads = [name, *["*" * (width == 16)] * len(rows)]
    return "".join(
        f"{head:8}" + "".join(f"{field:>{width}}" for field in row) + "\n"
        for head, row in zip(heads, rows, strict=False)
    )


def deck(folder, cards, name="a.bdf"):
    return saved(folder, name, f"SOL 101\nCEND\nTITLE = A, B\nBEGIN BULK\n$ a comment\n{cards}ENDDATA\n")


def grids(system, *rows):
    return "".join(f"GRID,{label},{system},{row}\n" for label, row in enumerate(rows, 1)) + "CTRIA3,1,4,1,2,3\n"


UPRIGHT = "0.,0.,0.,0.,0.,1.\n,1.,0.,0.\n"
UNIT = ("0.,0.,0.", "1.,0.,0.", "0.,1.,0.")


@pytest.mark.parametrize(
    ("cards", "points"),
    [
        (f"CORD2C,7,,{UPRIGHT}" + grids(7, "1.,0.", "2.,90.", "3.,180."), [[1, 0], [0, 2], [-3, 0]]),
        (
            f"CORD2S,7,,{UPRIGHT}GRDSET,,7\n" + grids("", "1.,0.,0.", "2.,90.,90.", "0."),
            [[0, 0, 1], [0, 2, 0], [0, 0, 0]],
        ),
        (
            f"CORD2R,8,7,1.,90.,0.,1.,90.,1.,+A\n+A,2.,90.,0.\nCORD2C,7,,{UPRIGHT}" + grids(8, *UNIT),
            [[0, 1], [0, 2], [-1, 1]],
        ),
        (
            "GRID,7,,5.,0.,0.\nGRID,8,,5.,0.,1.\nGRID,9,,5.,3.,0.\nCORD1R,2,7,8,9\n" + grids(2, *UNIT),
            [[5, 0], [5, 1], [4, 0]],
        ),
        (grids(0, "0.", "1.5+1,0.", "-2.-1,1.D1"), [[0, 0], [15, 0], [-0.2, 10]]),
    ],
)
def test_nastran_nodes_are_placed(tmp_path, cards, points):
    mesh = read_mesh(deck(tmp_path, cards))
    assert mesh.points == pytest.approx(np.array(points), abs=1e-12)
    assert sizes(mesh.subdomains) == {"4": 1}


@pytest.mark.parametrize("width", [8, 16])
def test_nastran_fixed_fields_and_includes(tmp_path, width):
    saved(
        tmp_path,
        "nodes.blk",
        "".join(card("GRID", n, "", *map(float, row), width=width) for n, row in enumerate(CORNERS, 1)),
    )
    cards = card("CHEXA", 1, 20, *range(1, 9), width=width) + card("CQUAD4", 2, 30, 5, 6, 7, 8, 45.0, width=width)
    mesh = read_mesh(deck(tmp_path, f"INCLUDE 'nodes.blk'\n{cards}PSOLID\t20\t1\n", "a.dat"))
    assert (mesh.measure, sizes(mesh.subdomains)) == (pytest.approx(1), {"20": 6})
    assert centres(mesh, "30")[:, 2].tolist() == [1, 1]


def test_nastran_without_enddata(tmp_path):
    assert has_note(read_mesh(saved(tmp_path, "a.bdf", grids("", *UNIT))), "ENDDATA is missing")
    assert "cut short" in refusal(saved(tmp_path, "a.bdf", grids("", *UNIT, "1.,1.,0.")))


RING = [(0, 0), (0.5, 0), (1, 0), (1, 0.5), (1, 1), (0.5, 1), (0, 1), (0, 0.5), (0.5, 0.5)]


@pytest.mark.parametrize("width", [0, 8, 16])
@pytest.mark.parametrize(
    ("name", "nodes"),
    [
        *(("CQAXI", nodes) for nodes in ("12345678", "1 3 5 7", "13572468", "1357")),
        *((name, nodes) for name in ("CTAXI", "CTRAX6", "CTRIAX6") for nodes in ("123459", "1 3 5", "135249")),
        *(("CTRIAX", "135249"), ("CTRAX3", "135"), ("CQUADX", "135724689"), ("CQUADX4", "1357")),
        ("CQUADX8", "13572468"),
    ],
)
def test_nastran_axisymmetric_cards(tmp_path, name, nodes, width):
    rows = [("GRID", n, "", 1.0 + r, 0.0, float(z)) for n, (r, z) in enumerate(RING, 1)] + [(name, 1, 4, *nodes)]
    cards = "".join(card(*row, width=width) if width else ",".join(map(str, row)) + "\n" for row in rows)
    mesh = read_mesh(deck(tmp_path, cards))
    assert mesh.measure == pytest.approx(1 if "Q" in name else 0.5)
    assert set(mesh.points[:, 2]) == {0, 1} and has_note(mesh, "Axisymmetric")


@pytest.mark.parametrize("name", ["a.dat", "a.txt"])
@pytest.mark.parametrize("header", ["", "$ a long header\n" * 500, "sol 101\ncend\nbegin bulk\n"], ids=len)
def test_nastran_is_known_in_lower_case_and_behind_a_header(tmp_path, name, header):
    text = header + grids("", *UNIT).lower() + "enddata\n"
    assert read_mesh(saved(tmp_path, name, text)).measure == pytest.approx(0.5)


BRICKS = "".join(f"GRID,{n + 1},,{n % 2}.,{n // 2 % 2}.,{n // 4}.\n" for n in range(12))


@pytest.mark.parametrize(
    "cards",
    [
        "CHEXA,1,1,1,2,4,3,5,6,+A\nCHEXA,2,1,5,6,8,7,9,10,+B\n+A,8,7\n+B,12,11\n",
        "+B,12,11\nCHEXA,1,1,1,2,4,3,5,6,+A\n+A,8,7\nCHEXA,2,1,5,6,8,7,9,10,+B\nPSOLID,1,1\n",
        "CHEXA,1,1,1,2,4,3,5,6,+A\n+A,8,7\nCHEXA,2,1,5,6,8,7,9,10,+A\n+A,12,11\n",
        "CHEXA,1,1,1,2,4,3,5,6\n+A,8,7\nCHEXA*,2,1,5,6,*B\n*C,12,11\n*B,8,7,9,10,+C\n",
        card("CHEXA", 1, 1, 1, 2, 4, 3, 5, 6)[:-1] + "+A\nCHEXA,2,1,5,6,8,7,9,10,12,11\n" + card("+A", 8, 7),
    ],
)
def test_nastran_continuations_find_their_cards(tmp_path, cards):
    mesh = read_mesh(deck(tmp_path, cards + BRICKS))
    assert (mesh.measure, len(mesh.points)) == (pytest.approx(2), 12)


def test_nastran_sets(tmp_path):
    cards = "CHEXA,1,1,1,2,4,3,5,6,8,7\nCHEXA,2,1,5,6,8,7,9,10,12,11\nSET3,1,GRID,1,THRU,3,4\n"
    mesh = read_mesh(deck(tmp_path, f"{BRICKS}{cards}SET,7,GRID,LIST\n,9,THRU,12\nSET3,8,ELEM,2\nSET1,9,1,2\n"))
    assert [centres(mesh, name)[:, 2].tolist() for name in ("set 1", "7")] == [[0, 0], [2, 2]]
    assert centres(mesh, "8")[:, 2].min() > 1 and has_note(mesh, "Dropped", "'9'")


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        (grids(3, *UNIT), "coordinate system 3"),
        (f"CORD2R,3,3,{UPRIGHT}" + grids(3, *UNIT), "defined by itself"),
        (grids(0, *UNIT) + "GRID,4,,1.,1.\n=,*1,,*1.,==\n", "replication"),
        (grids(0, *UNIT) + "BEGIN SUPER=1\n", "superelements"),
        (grids(0, *UNIT) + "CIHEX1,2,1,1,2,3\n", "CIHEX1"),
        (grids(0, *UNIT) + "CTRIARG,2,1,2,3\n", "CTRIARG"),
        (grids(0, *UNIT) + "CTRIA3,2,1,1,2,3.5\n", "whole number"),
        (grids(0, *UNIT) + "CGASK8,2,1,1,2,3\n", "CGASK8"),
        (grids(0, *UNIT) + "GRID,4,,1.,\n2.,3.\n", "without the name of a card"),
        (grids(0, *UNIT) + "GRID    4               1 2.0\n", "two numbers"),
        ("CHEXA,1,1,1,2,4,3,5,6,+A\nCHEXA,2,1,5,6,8,7,9,10,+A\n" + BRICKS + "+A,8,7\n", "several cards"),
        (grids(0, *UNIT) + "GRID,3,,4.,4.\n", "listed twice"),
    ],
)
def test_nastran_features_are_named(tmp_path, cards, cause):
    message = refusal(deck(tmp_path, cards))
    assert cause in message and "damaged" not in message
