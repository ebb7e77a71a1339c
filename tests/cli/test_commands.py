import json

import exact
import pytest
from support import MESHES, command

from femspde.cli import main

ROW = {"level", "dofs", "steps", "modes", "samples", "mean", "variance", "kurtosis", "seconds"}
MODEL_FILE = """
import femspde as fs
from neighbour import decay

print("loading")

def problem(mesh="interval", rate=1.0):
    return fs.Problem(mesh, boundary=fs.Neumann(), drift=lambda u: decay(u, rate), initial=1)

quantity = fs.Average()
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("femspde.output.progress.DELAY_SECONDS", 3600)  # Or a busy machine would add a bar.

    def run(line, *more):
        code = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in line and out else out, err

    return run


def test_estimate(run, tmp_path):
    code, record, _ = run("estimate heat --mesh interval --set diffusivity=0.1 --rmse 0.01 --seed 1 --json")
    assert code == 0
    assert {"value", "rmse", "std_error", "bias", "converged", "seed", "seconds", "warnings"} <= record.keys()
    assert all(row.keys() >= ROW for row in record["levels"])
    assert abs(record["value"] - exact.heat([1], diffusivity=0.1)) < 0.03
    assert record["value"] == pytest.approx(sum(row["weight"] * row["mean"] for row in record["levels"]))
    assert record["rmse"] ** 2 == pytest.approx(record["std_error"] ** 2 + record["bias"] ** 2)
    assert record["interval"][1] - record["value"] == pytest.approx(1.959964 * record["std_error"] + record["bias"])
    assert record["settings"]["about"]["parameters"]["diffusivity"] == 0.1
    assert not list(tmp_path.iterdir())


def test_drawn_seed_is_reported_and_repeats_the_run(run):
    first = run("estimate heat --relative 0.1 --json")[1]
    assert run(f"estimate heat --relative 0.1 --json --seed {first['seed']}")[1]["value"] == first["value"]


def test_table_of_levels(run):
    code, text, _ = run("estimate coupled --rmse 0.1 --mesh", MESHES / "polygon.msh")
    assert code == 0
    assert text.split()[:4] == ["level", "dofs", "steps", "modes"]
    assert "E[SquaredNorm(v)] = " in text


def test_dry_run_projects_the_real_run_and_writes_nothing(run, tmp_path):
    code, plan, _ = run("estimate heat --mesh interval --rmse 0.004 --seed 1 --dry-run --out there --json")
    assert (code, list(tmp_path.iterdir())) == (0, [])
    real = run("estimate heat --mesh interval --rmse 0.004 --seed 1 --json")[1]
    assert 0.5 < sum(row["samples"] for row in plan["levels"]) / sum(row["samples"] for row in real["levels"]) < 2
    assert plan["seconds"] > 0
    assert plan["memory_bytes"] > 0


def test_time_limit_gives_the_best_answer_so_far(run, tmp_path):
    run("simulate heat --mesh interval")  # compiles
    code, record, err = run("estimate heat --mesh interval --rmse 1e-9 --max-seconds 2 --seed 1 --out there --json")
    assert (code, record["converged"]) == (3, False)
    assert abs(record["value"] - exact.heat([1])) < 0.5
    assert "time limit" in err
    assert json.loads((tmp_path / "there" / "result.json").read_text())["value"] == record["value"]


def test_rates(run):
    code, record, _ = run("rates anderson --mesh interval --levels 3 --samples 100 --json")
    assert code == 0
    assert [(row["level"], row["dofs"], row["steps"], row["samples"]) for row in record["levels"]] == [
        (level, 4 * 2**level - 1, 4**level, 100) for level in range(4)
    ]
    assert all(row.keys() >= ROW | {"distance"} for row in record["levels"])
    assert all(isinstance(record[name], float) for name in ("alpha", "beta", "gamma"))
    assert "the paper's" in run("rates anderson --mesh interval --levels 3 --samples 100")[1]
    assert "(1/h)^-strong" in run("rates heat --mesh interval --levels 2 --samples 40 --refine space --out there")[1]


def test_simulate(run, tmp_path):
    code, record, _ = run("simulate anderson --level 1 --steps 3 --modes 7 --samples 45 --out there --json")
    assert (code, [record[key] for key in ("dofs", "steps", "modes", "samples")]) == (0, [49, 3, 7, 45])
    assert {"mean", "seconds", "setup_seconds"} <= record.keys()
    assert sorted(tmp_path / file for file in record["files"]) == sorted((tmp_path / "there").iterdir())
    assert len(record["files"]) == 5


def test_mesh(run):
    code, record, _ = run("mesh square --json")
    assert (code, record["vertices"], record["convex"], record["warnings"]) == (0, 25, True, [])
    assert "'copper'" in run("mesh --out there", MESHES / "plate.msh")[1]


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_model_file(run, tmp_path, encoding, newline):
    (tmp_path / "neighbour.py").write_text("def decay(u, rate):\n    return -rate * u\n")
    (tmp_path / "model.py").write_text(MODEL_FILE, encoding, newline=newline)
    code, record, err = run("simulate model.py --set rate=0.5 --mesh square --steps 2 --json")
    assert (code, record["dofs"], err) == (0, 25, "loading\n")
    assert record["mean"] == pytest.approx(0.75**2)


def test_edited_model_file_is_another_problem(run, tmp_path):
    source = "import femspde as fs\nproblem = fs.models.heat('interval')\n"
    (tmp_path / "model.py").write_text(source)
    assert run("estimate model.py --rmse 0.3 --out there")[0] == 0
    before = {path: path.read_bytes() for path in (tmp_path / "there").iterdir()}
    (tmp_path / "model.py").write_text(source + "# edited\n")
    code, _, err = run("estimate model.py --rmse 0.3 --out there")
    assert (code, "different problem" in err) == (2, True)
    assert {path: path.read_bytes() for path in (tmp_path / "there").iterdir()} == before


BAD_FILES = {
    "syntax.py": "problem = (",
    "raises.py": "x = 1\n1 / 0",
    "nothing.py": "x = 1",
    "drift.py": "import femspde as fs\ndef push(u):\n    return u.no_such\nproblem = fs.Problem('square', drift=push)",
    "nan.py": "import femspde as fs, numpy\nproblem = fs.Problem('square', drift=lambda u: numpy.log(u - 1))",
    "plain": "text",
}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("", "required"),
        ("estimate heat", "--rmse"),
        ("estimate heat --rmse 0", "RMSE must be positive"),
        ("estimate heat --rmse -1e-3", "RMSE must be positive"),
        ("estimate heat --rmse nan", "finite"),
        ("estimate heet --rmse 1", "heat"),
        ("estimate heat --rmse 1 --mesh missing.msh", "missing.msh"),
        ("estimate heat --rmse 1 --set kappa=1", "diffusivity"),
        ("estimate heat --rmse 1 --set diffusivity", "NAME=VALUE"),
        ("estimate heat --rmse 1 --set diffusivity=fast", "finite number"),
        ("estimate heat --rmse 1 --set diffusivity=-1", "diffusivity must be positive"),
        ("estimate heat --rmse 1 --set end_time=0", "end_time must be positive"),
        ("estimate heat --rmse 1 --set smoothness=0", "too rough"),
        ("estimate heat --rmse 1 --mesh hexagon --space spectral", "no box"),
        ("estimate heat --rmse 1 --workers 0", "workers"),
        ("estimate heat --rmse 1 --out plain", "plain"),
        ("estimate missing.py --rmse 1", "Cannot read"),
        ("estimate syntax.py --rmse 1", "SyntaxError"),
        ("estimate raises.py --rmse 1", "line 2"),
        ("estimate nothing.py --rmse 1", "does not define"),
        ("estimate drift.py --rmse 1", "push, drift.py, line 2) raised AttributeError at line 3"),
        ("estimate drift.py --rmse 1 --set a=1", "parameter"),
        ("estimate nan.py --rmse 1", "NaN"),
        ("rates heat --levels -1 --samples 10", "levels"),
        ("rates heat --levels 1 --samples 1", "samples"),
        ("rates heat --levels 40 --samples 10", "memory"),
        ("simulate heat --level -1", "cheapest is 0"),
        ("simulate heat --level 30", "memory"),
        ("simulate heat --level 30 --space spectral", "memory"),
        ("simulate heat --level 5000", "memory"),
        ("simulate heat --steps 0", "steps"),
        ("simulate heat --times 2", "end time"),
        ("simulate heat --coupled", "level 1"),
        ("mesh missing.vtu", "missing.vtu"),
    ],
)
def test_bad_input_gets_one_message(run, tmp_path, line, words):
    for name, source in BAD_FILES.items():
        (tmp_path / name).write_text(source)
    code, out, err = run(line)
    assert (code, out, len(err.splitlines())) == (2, "", 1)
    assert words in err


def test_help_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    done = command("estimate", "--help")
    assert (done.returncode, "--rmse" in done.stdout) == (0, True)
    assert not list(tmp_path.rglob("*.nb?"))
