import json
import re
import shutil
import sys
from pathlib import Path

import pytest

import pdrsim
from tests.helpers import PDRSIM, ROOT, SCENARIOS, cli, inline, process, read_csv, record, write

FIELDS = (
    "verdict stopped backend rounds objective vertices edges demands commodities trajectory "
    "overloaded bottleneck stranded recovery_rounds bounds seconds rule cost gap "
    "mean_cost overloaded_names bottleneck_names goal agents carried asked interval intervals "
    "ecmp_margin shortest mean_imbalance events assumed traffic delivered metrics"
)


@pytest.mark.parametrize("path", sorted(SCENARIOS.glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_scenario_runs_and_verifies(path):
    summary = json.loads(cli("run", path, "--json").stdout)
    assert list(summary) == FIELDS.split() and list(summary["seconds"]) == [
        "load",
        "compile",
        "rounds",
        "proof",
        "record",
        "total",
    ]
    assert summary["verdict"] == {
        "overloaded": "infeasible",
        "custom": "infeasible",
        "detour": "infeasible",
        "day": "infeasible",
        "braess": "equilibrium",
        "most": "optimal",
        "lying": "undecided",
        "kelly": "infeasible",  # Its sources ask for more than their fair rates.
        "queues": "undecided",  # One round's flow is no steady routing.
    }.get(path.stem, "feasible")
    assert json.loads(cli("info", f"outputs/{path.stem}.h5", "--json").stdout) == summary
    cli("verify", summary["trajectory"])


def test_init_writes_a_scenario_that_runs_as_its_comments_say():
    cli("init", "study")
    assert cli("run", "study/scenario.yaml").stdout.startswith("Feasible")
    text = cli("run", "study/scenario.yaml", "--set", "demands.scale=1.5").stdout
    assert text.startswith("Infeasible") and re.search("Most overloaded +.*Port → ", text)
    assert cli(
        "run", "study/scenario.yaml", "--set", "rule=functions.py:heavy_ball"
    ).stdout.startswith("Feasible")
    assert "already exists" in cli("init", "study", status=2).stderr


def test_an_earlier_output_is_never_lost_silently():
    path = write(inline([["a", "b", 2]], [["a", "b", 1]], record=True))
    assert [json.loads(cli("run", path, "--json").stdout)["trajectory"] for _ in range(2)] == [
        "outputs/scenario.h5",
        "outputs/scenario-2.h5",
    ]
    assert "--force" in cli("run", path, "--out", "outputs/scenario.h5", status=2).stderr
    cli("run", path, "--out", "outputs/scenario.h5", "--force")
    assert (
        "named twice"
        in cli(
            "export", "outputs/scenario.h5", "--edges", "outputs/scenario.h5", "--force", status=2
        ).stderr
    )


def test_export_keeps_names_as_text_and_numbers_whole():
    record(inline([["=cmd", "-5", 2]], [["=cmd", "-5", 1 / 3]]))
    cli("export", "run.h5", "--routing", "paths.csv", "--rounds", "rounds.csv")
    assert read_csv("paths.csv") == [
        {
            "source": "'=cmd",
            "target": "-5",
            "amount": repr(1 / 3),
            "edges": "0",
            "path": "'=cmd → -5",
            "cost": "1.0",
        }
    ]
    with pdrsim.open("run.h5") as trajectory:
        assert [
            float(row["objective"]) for row in read_csv("rounds.csv")
        ] == trajectory.objective.tolist()


def test_help_imports_nothing_heavy():
    code = "import sys, pdrsim.cli; print(*sys.modules)"
    assert not {"numba", "numpy", "h5py", "matplotlib"} & set(
        process(sys.executable, "-c", code).stdout.split()
    )


def test_the_library_is_silent(capfd):
    pdrsim.run(SCENARIOS / "default.yaml")
    assert capfd.readouterr() == ("", "")


def test_a_wheel_holds_every_file_of_the_package():
    import zipfile

    shutil.copytree(ROOT / "pdrsim", "source/pdrsim", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, "source")
    wanted = {path.relative_to("source").as_posix() for path in Path("source/pdrsim").rglob("*.*")}
    process(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", ".", "source")
    with zipfile.ZipFile(next(Path().glob("*.whl"))) as wheel:
        assert wanted <= set(wheel.namelist())


def test_check_says_how_the_inputs_were_read_and_compiles_nothing():
    Path("links.csv").write_text("From,To,bw,colour\na,b,4,red\nb,c,6,red\nd,c,0,red\n")
    scenario = {
        "network": {"file": "links.csv", "links": "duplex"},
        "demands": {"list": [["a", "c", 3], ["a", "d", 1]], "scale": 2},
        "model": {"height": f"{SCENARIOS}/functions.py:stiffening"},
    }
    arguments = "check", write(scenario), "--json"
    found = json.loads(process(*PDRSIM, *arguments, NUMBA_CACHE_DIR="cache").stdout)
    assert list(found.values())[:5] == [4, 6, 2, 20, 8] and not Path("cache").exists()
    for note in ('"bw" as capacity', "no path: 1, such as a → d"):
        assert note in " ".join(found["notes"])
    assert re.search('Not used +"colour"', cli(*arguments[:2]).stdout)


def test_a_file_of_the_wrong_kind_is_named_as_such():
    record(scenario := inline([["a", "b", 2]], [["a", "b", 1]]))
    Path("links.xlsx").write_bytes(b"PK\x03\x04\0\0\0\0")
    Path("links.csv").write_text("a,b,1\n")
    for name in ("links.xlsx", "links.csv", "run.h5"):
        assert "scenario" in cli("run", name, status=2).stderr
    for arguments in (
        ("export", "run.h5", "--edges", "edges.xlsx"),
        ("sweep", write(scenario), "--each-failure", "--out", "edges.html"),
        ("replay", "run.h5", "--gif", "edges.png"),
        ("run", write(scenario), "--out", "edges.csv"),
    ):
        assert "End the name in" in cli(*arguments, status=2).stderr
    assert not list(Path().glob("edges*"))
    with pytest.raises(pdrsim.InputError, match="record: false"):
        pdrsim.open(None)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="it needs /dev/full")
def test_a_full_disk_on_standard_output_gives_one_line():
    for arguments in (["--help"], ["check", SCENARIOS / "default.yaml"]):
        error = process("sh", "-c", '"$@" > /dev/full', "sh", *PDRSIM, *arguments, status=1).stderr
        assert error.count("\n") == 1 and "No space left" in error


def test_no_two_examples_in_the_manual_write_the_same_file():
    text = "".join(page.read_text() for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
    written = re.findall(r"--(?:out|html|gif) ([a-z-]+\.\w+)", text)
    assert len(written) == len(set(written)) > 10
