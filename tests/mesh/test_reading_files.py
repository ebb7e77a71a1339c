"""Faults of a file as such, in every format."""

import gzip

import pytest
from mesh_files import FORMATS, TEXT_FORMATS, assert_unit_square, grid, refusal, saved, square_file

from femspde.errors import LimitError
from femspde.mesh.formats import limits
from femspde.mesh.reading import read_mesh

RESAVED = {
    "mark and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "no last line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("name", FORMATS)
def test_format_is_read_in_silence(tmp_path, name, capfd):
    path = square_file(tmp_path, name)
    capfd.readouterr()
    mesh = read_mesh(path)
    assert_unit_square(mesh)
    assert mesh.notes == ()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", TEXT_FORMATS)
def test_resaved_text_reads_alike(tmp_path, name):
    text = square_file(tmp_path, name).read_text()
    for resave in RESAVED.values():
        assert_unit_square(read_mesh(saved(tmp_path, name.upper(), resave(text))))


@pytest.mark.parametrize("name", FORMATS)
def test_cut_file_is_refused_in_silence(tmp_path, name, capfd):
    content = square_file(tmp_path, name).read_bytes()
    capfd.readouterr()
    for share in (0.1, 0.5, 0.85):
        cut = content[: int(share * len(content))].rstrip()
        assert "cut short" in refusal(saved(tmp_path, name, cut))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", ["v41.msh", "v51.vtk", "packed.vtu", "binary.ply", "medit.mesh"])
def test_content_outweighs_the_extension(tmp_path, name):
    assert_unit_square(read_mesh(square_file(tmp_path, name).rename(tmp_path / "download.txt")))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.vtu", "", "empty"),
        ("a.obj", "\ufeff \r\n", "empty"),
        ("a.geo", "Include 'b.geo';", "geometry script"),
        ("a.msh", "h = 1;\nPoint(1) = {0, 0, 0, h};", "geometry script"),
        ("a.STEP", "ISO-10303-21;", "CAD"),
        ("a.poly", "4 2 0 0", "not been meshed"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM"),
        ("a.msh", "4 2 4\n0 0 1\n", "FreeFEM"),
        ("a.msh", "version https://git-lfs.github.com/spec/v1\n", "LFS"),
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "not been meshed"),
        ("a.xyz", "1 2 3\n", "format is unknown"),
        ("a.ele", "1 3 0\n1 1 2 3\n", "a.node is missing"),
        ("a.obj", "v 0 0 0\nv 1 0 0\n", "no cells"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 4\n", "out of range"),
        ("a.obj", "v 0 0 0\nv 1,5 0 0\nv 0 1 0\nf 1 2 3\n", "'1,5'"),
        ("a.off", "OFF\n3 1 0\n0 0 0\n1 0 0\n0 inf 0\n3 0 1 2\n", "finite"),
        ("a.vti", '<VTKFile type="ImageData"></VTKFile>', "ImageData"),
    ],
)
def test_refusal_names_the_cause(tmp_path, name, content, cause):
    assert cause in refusal(saved(tmp_path, name, content))


def test_missing_file_lists_the_shapes_and_folder_is_named(tmp_path):
    assert "hexagon" in refusal("sqare")
    assert "folder" in refusal(tmp_path)


def test_xdmf_needs_its_data_file(tmp_path):
    path = square_file(tmp_path, "heavy.xdmf")
    path.with_suffix(".h5").unlink()
    assert "heavy.h5 is missing" in refusal(path)


@pytest.mark.parametrize(
    ("name", "header"),
    [
        ("a.msh", "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n$EndNodes\n$Elements\n{}\n$EndElements"),
        ("a.off", "OFF\n3 {} 0\n"),
        ("a.ply", "ply\nformat ascii 1.0\nelement vertex 3\nelement face {}\nend_header\n"),
        ("a.mesh", "MeshVersionFormatted 2\nDimension 2\nVertices 0\nTriangles {}\nEnd"),
        ("a.vtu", '<VTKFile type="UnstructuredGrid"><Piece NumberOfCells="{}"/></VTKFile>'),
        ("a.vtk", "# vtk DataFile Version 3.0\n\nASCII\nDATASET STRUCTURED_POINTS\nDIMENSIONS {} 2 2\n"),
    ],
)
def test_header_beyond_the_limit_is_refused_before_reading(tmp_path, name, header):
    with pytest.raises(LimitError, match="limit is 5,000,000"):
        read_mesh(saved(tmp_path, name, header.format(6_000_000)))


def test_limits_on_bytes_and_on_arrays(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100)
    monkeypatch.setattr(limits, "MAX_CELLS", 17)
    with pytest.raises(LimitError, match="bytes"):
        read_mesh(square_file(tmp_path, "faces.obj"))
    with pytest.raises(LimitError, match="18 cells"):
        read_mesh(*grid(2))
