import functools
import json
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support.line import wait_for
from support.reference import FROZEN, TWO_LINKS

import batskit

CODE = batskit.Code(packets=16, degrees={8: 0.5, 12: 0.5}, precode="peg:3,6", networks=[TWO_LINKS])
simulate = functools.partial(batskit.simulate, CODE, batches="2:8", seed=3)


@pytest.mark.parametrize("decoder", ["bp", "ml"])
def test_more_trials_extend_a_run(decoder):
    simulate(decoder=decoder, trials=1234, save="run.csv")
    extended = simulate(decoder=decoder, trials=5000, save="run.csv")
    assert extended.to_dict() == simulate(decoder=decoder, trials=5000).to_dict()
    before = Path("run.csv").read_bytes()
    simulate(decoder=decoder, trials=5000, save="run.csv")
    assert Path("run.csv").read_bytes() == before
    assert pd.read_csv("run.csv")["trials"].sum() == 5000


def test_splitting_goes_on_with_the_saved_population():
    simulate(rare=True, trials=3200, save="run.csv")
    assert simulate(rare=True, trials=6400, batches="2:7", save="run.csv").trials == 6400
    assert pd.read_csv("run.csv")["trials"].tolist() == [100] * 64


def test_a_run_that_cannot_go_on_says_so():
    simulate(trials=100, save="run.csv")
    with pytest.warns(batskit.BatskitWarning, match="a new run"):
        simulate(trials=100, batches="2:400", save="run.csv")


def test_a_line_torn_anywhere_is_survived():
    simulate(trials=1000, save="run.csv")
    simulate(trials=2000, save="run.csv")
    whole, expected = Path("run.csv").read_bytes(), simulate(trials=3000).failures.tolist()
    for length in [*range(0, len(whole), 23), len(whole) - 1, len(whole) - 2]:
        Path("run.csv").write_bytes(whole[:length])
        assert simulate(trials=3000, save="run.csv").failures.tolist() == expected
        assert pd.read_csv("run.csv")["trials"].sum() == 3000


def test_files_merge_and_nothing_counts_twice_or_mixes():
    simulate(trials=1000, save="a.csv")
    simulate(trials=3000, save="b.csv")
    simulate(trials=500, seed=4, save="b.csv")
    other = batskit.Code(packets=16, degrees={8: 1})
    assert batskit.simulate(other, TWO_LINKS, trials=70, seed=3, save="b.csv").trials == 70
    assert simulate(batskit.LineNetwork(0.1), trials=80, save="b.csv").trials == 80
    Path("c.csv").write_text(Path("a.csv").read_text() + Path("b.csv").read_text())
    assert [c.trials for c in batskit.load_curves("a.csv", "b.csv", "c.csv")] == [3500, 70, 80]


def test_another_kind_of_file_is_left_alone():
    Path("notes.csv").write_text("my,notes\n")
    with pytest.raises(batskit.InputError, match="not a saved run"):
        simulate(trials=10, save="notes.csv")
    assert Path("notes.csv").read_text() == "my,notes\n"


def test_the_frozen_run_opens_and_goes_on():
    bp, ml, rare = batskit.load_curves(FROZEN / "run-1.csv")
    assert (bp.trials, ml.trials, rare.trials) == (2000, 1000, 640)
    code = batskit.Code.load(FROZEN / "code-1.json")
    Path("run.csv").write_bytes((FROZEN / "run-1.csv").read_bytes())
    for old, options in (bp, {}), (ml, {"decoder": "ml"}):
        run = functools.partial(batskit.simulate, code, batches=old.batches, seed=1, **options)
        again = run(trials=old.trials).to_dict()
        for key in "failures", "inactivations", "note":
            assert again.get(key) == old.to_dict().get(key)
        assert run(trials=3000, save="run.csv").to_dict() == run(trials=3000).to_dict()
    assert pd.read_csv("run.csv")["trials"].sum() == 6640


def test_the_frozen_analysis_opens():
    [curve] = batskit.load_curves(FROZEN / "analysis-1.json")
    assert curve.failure.tolist() == json.loads((FROZEN / "analysis-1.json").read_text())["failure"]


def test_a_newer_run_says_so():
    Path("run.csv").write_text((FROZEN / "run-1.csv").read_text().replace("\n1,", "\n4,"))
    with pytest.raises(batskit.InputError, match="newer"):
        batskit.load_curves("run.csv")


def stopped_by(how):
    CODE.save("code.json")
    words = "simulate --code code.json --batches 2:8 --seed 3 --trials 1e10 --save run.csv --json"
    command = [sys.executable, "-m", "batskit", *words.split(), "--workers=1", "--plot=run.svg"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        file = Path("run.csv")
        try:
            wait_for(lambda: file.exists() and file.read_text().count("\n") > 1, seconds=60)
        finally:
            process.send_signal(how)
        return *process.communicate(timeout=60), process.returncode


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_counts():
    stopped_by(signal.SIGKILL)
    trials = batskit.load_curves("run.csv")[0].trials + 100_000
    assert simulate(trials=trials, save="run.csv").to_dict() == simulate(trials=trials).to_dict()


@pytest.mark.slow
def test_ctrl_c_prints_plots_and_saves_what_there_is():
    out, err, status = stopped_by(signal.SIGINT)
    result = json.loads(out)
    assert (status, result["stopped"], "Traceback" in err) == (130, "interrupt", False)
    assert batskit.load_curves("run.csv")[0].trials == result["trials"]
    assert Path("run.svg").stat().st_size


BURSTY = batskit.LineNetwork([0.2, 0.2], burst=[4, 8])


@pytest.mark.parametrize("options", [{}, {"decoder": "ml"}, {"rare": True}])
def test_a_run_with_bursts_goes_on_and_keeps_its_limit(options):
    simulate(BURSTY, trials=6400, save="run.csv", **options)
    [saved] = batskit.load_curves("run.csv")
    again = simulate(BURSTY, trials=6400, batches=saved.batches, **options)
    assert saved.limit == pytest.approx(again.limit, rel=1e-9)
    if not options.get("rare"):
        extended = simulate(BURSTY, trials=9000, save="run.csv", **options)
        assert extended.to_dict() == simulate(BURSTY, trials=9000, **options).to_dict()


def test_networks_of_the_same_ranks_do_not_pool():
    simulate(BURSTY, trials=100, save="run.csv")
    simulate(BURSTY.ranks(), trials=200, save="run.csv")
    assert [curve.trials for curve in batskit.load_curves("run.csv")] == [100, 200]
    assert pd.read_csv("run.csv")["format"].tolist() == [2, 1]


def test_the_frozen_run_with_bursts_opens_and_goes_on():
    code = batskit.Code.load(FROZEN / "code-2-links.json")
    Path("run.csv").write_bytes((FROZEN / "run-2.csv").read_bytes())
    for network, old in zip(code.networks, batskit.load_curves("run.csv"), strict=True):
        run = functools.partial(batskit.simulate, code, network, batches=old.batches, seed=1)
        assert run(trials=2000).failures.tolist() == old.failures.tolist()
        assert run(trials=3000, save="run.csv").to_dict() == run(trials=3000).to_dict()
    assert pd.read_csv("run.csv")["trials"].sum() == 6000


@pytest.mark.parametrize(
    "resave",
    [
        lambda table: table.to_csv(),
        lambda table: table[sorted(table.columns)].to_csv(index=False),
        lambda table: table.rename(columns=lambda c: c.replace("_", " ").title()).to_csv(sep="\t"),
        lambda table: "sep=;\r\n" + table.to_csv(sep=";", index=False, quoting=1),
        lambda table: "My runs\n\n" + table.assign(note="a, b").to_csv(index=False),
        lambda table: table.astype({"trials": float, "cap": float}).to_csv(index=False),
        lambda table: table.assign(trials=table["trials"].map("{:,}".format)).to_csv(index=False),
    ],
)
def test_a_run_that_went_through_a_spreadsheet_opens(resave):
    Path("run-1.csv").write_text(resaved := resave(pd.read_csv(FROZEN / "run-1.csv")))
    expected = [curve.to_dict() for curve in batskit.load_curves(FROZEN / "run-1.csv")]
    assert [curve.to_dict() for curve in batskit.load_curves("run-1.csv")] == expected
    if not resaved.startswith("format,code"):
        with pytest.raises(batskit.InputError, match="plotted, not extended"):
            simulate(trials=10, save="run-1.csv")


@pytest.mark.parametrize("name", ["run-1.csv", "run-2.csv"])
@pytest.mark.parametrize("index", [False, True])
@pytest.mark.parametrize(
    "options", [{"sep": "|"}, {"sep": " "}, {"na_rep": "NA"}, {"sep": "|", "na_rep": "-"}]
)
def test_other_separators_and_words_for_an_empty_cell(name, index, options):
    pd.read_csv(FROZEN / name).to_csv(name, index=index, **options)
    expected = [curve.to_dict() for curve in batskit.load_curves(FROZEN / name)]
    assert [curve.to_dict() for curve in batskit.load_curves(name)] == expected


def test_a_word_in_place_of_the_counts_is_damage():
    table = pd.read_csv(FROZEN / "run-1.csv")
    table.loc[0, "decoded"] = None
    table.to_csv("run.csv", index=False, na_rep="NA")
    with pytest.warns(batskit.BatskitWarning, match="1 damaged line"):
        batskit.load_curves("run.csv")


def test_a_lost_column_is_named():
    pd.read_csv(FROZEN / "run-1.csv").drop(columns="seed").to_csv("run.csv")
    with pytest.raises(batskit.InputError, match="lacks the column seed"):
        batskit.load_curves("run.csv")
