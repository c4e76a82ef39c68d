import inspect
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support.reference import FROZEN, ROOT, TWO_LINKS

import batskit
from batskit._cli.commands import COMMANDS
from batskit._cli.parser import parse

CODE_FILE = (FROZEN / "code-1.json").as_posix()  # a command line would lose its backslashes
SMALL = "--packets 16 --degrees 8:0.5,12:0.5 --loss 0.2,0.2"


@pytest.mark.slow
def test_from_a_network_to_a_delivered_file(command):
    line = "design --packets 16 --loss 20% --hops 2 --effort 0.03 -o code.json --plot design.png"
    design = json.loads(command(f"{line} --json").out)
    assert design["limit"] <= design["batches_needed"]
    assert design["capacity"] == pytest.approx(11.9119, abs=1e-4)
    Path("design.json").write_text(json.dumps(design))
    Path("file").write_bytes(data := bytes(range(256)) * 500)
    command("encode file -o sent --batches 5 --code code.json --packet-size 500")
    command("recode sent -o relayed --drop 0.2 --seed 1")
    line = "decode relayed -o copy --code code.json --drop 0.2 --seed 1 --save-ranks seen.csv"
    decoded = json.loads(command(f"{line} --json").out)
    assert (Path("copy").read_bytes(), decoded["blocks"]) == (data, 16)
    assert json.loads(command("ranks --ranks seen.csv --json").out)["ranks"] == decoded["ranks"]
    assert "Batches needed" in command("design --packets 16 --ranks seen.csv --effort 0.05").out
    assert "another code" in command("decode relayed -o other", status=1).err
    command("simulate --code code.json --trials 1000 --save run.csv")
    command(f"analyze {SMALL} --save bound.json")
    curves = json.loads(command("plot run.csv bound.json design.json -o all.pdf --json").out)[
        "curves"
    ]
    assert [curve["kind"] for curve in curves[:3]] == ["measurement", "bound", "measurement"]


@pytest.mark.parametrize(
    ("line", "keys", "words"),
    [
        ("ranks --loss 0.2,0.2", "ranks capacity", "11.9119"),
        (f"analyze {SMALL}", "batches failure", "Proven upper bound"),
        (f"analyze {SMALL} --method exact", "batches failure inactivations", "Exact"),
        (f"analyze {SMALL} --precode peg:3,6", "batches failure", "Estimate"),
        ("optimize --packets 16 --loss 0.2 --at 4", "degrees objective", "gradient"),
        (
            f"simulate {SMALL} --trials 1e3 --batches 2:40",
            "trials batches failure low high",
            "< 3.68e-03",
        ),
        (f"simulate {SMALL} --trials 1e3 --decoder ml", "inactivations", "number of trials"),
        (f"simulate {SMALL} --rare --trials 6400 --batches 8", "failure low high", "splitting"),
    ],
)
def test_json_and_tables(command, line, keys, words):
    assert set(keys.split()) <= set(json.loads(command(f"{line} --json").out))
    assert words in command(f"{line} --plot figure.svg").out
    assert Path("figure.svg").exists()


def test_a_flag_overrides_the_code_file(command):
    def ranks(flags):
        return tuple(json.loads(command(f"ranks --code {CODE_FILE} {flags} --json").out)["ranks"])

    def line(loss, recoding="systematic"):
        return batskit.LineNetwork(loss, recoding=recoding, relay_packets=5)

    assert ranks("") == line([0.1, 0.2]).ranks(4, 16).probabilities
    assert ranks("--loss 0.3 --hops 3 --field 2") == line([0.3] * 3).ranks(4, 2).probabilities
    assert (
        ranks("--recoding random --batch-size 8")
        == line([0.1, 0.2], "random").ranks(8, 16).probabilities
    )
    flags = "--precode none --sampling uniform --degrees 3:1 --batch-size 16 --ranks ranks.csv"
    TWO_LINKS.ranks().save("ranks.csv")
    found = json.loads(command(f"analyze --code {CODE_FILE} {flags} --json").out)
    assert (
        found
        == batskit.analyze(
            batskit.Code(packets=12, degrees={3: 1}, field=16), TWO_LINKS.ranks()
        ).to_dict()
    )


def test_published_files_bring_their_sizes(command, outside):
    assert (
        "Exact"
        in command(
            f"analyze --ranks {outside}/K256M16.mat --degrees 12:1 --method exact --batches 30"
        ).out
    )
    line = f"simulate --precode {outside}/LDPC_N64_K32_QC_NB_FIXED_WEIGHTS.alist --degrees 12:1"
    assert "ML" in command(f"{line} --loss 0.2 --decoder ml --trials 100").out
    files = f"--degrees {outside}/simDegreeK1600M32m8.txt --ranks {outside}/simRankDistM32m8.txt"
    assert "moves to degree 1600" in command(f"simulate --packets 1600 {files} --trials 10").err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("design --packets 128 --loss 1.5", "1.5"),
        ("design --packets 128 --loss nan", "nan"),
        ("design --packets 128 --loss -0.1,0.2", "-0.1"),
        ("design --packets 128 --loss 0.2 --field 6", "prime power"),
        ("design --packets 127 --loss 0.2 --precode peg:3,15", "124 or 128"),
        ("design --packets 128 --loss 0.2,1", "delivers nothing"),
        ("design --packets 128 --ranks 1,0,0", "delivers nothing"),
        ("design --packets 1e9 --loss 0.2", "20,000"),
        ("design --packets many --loss 0.2", "packets must be a whole number, not 'many'"),
        ("design --packets 128 --loss 0.2 --batch-size 1000000", "256"),
        ("design --packets 128 --loss 0.2 --plot figure.doc", ".png"),
        ("design --packets 128 --loss 0.2 -o no/folder.json", "folder"),
        ("design --packets 128", "--loss"),
        ("design --loss 0.2", "--packets"),
        ("analyze --packets 128 --loss 0.2 --degrees 12:0.6", "0.6"),
        (f"analyze {SMALL} --method magic", "bp-bound"),
        (f"analyze {SMALL} --loss 0.1", "one network"),
        (f"analyze {SMALL} --batches 9:3", "20:40"),
        (f"simulate {SMALL} --decoder ml --field 3", "3"),
        (f"simulate {SMALL} --trials 0", "trials"),
        (f"simulate {SMALL} --save a.csv --csv ./a.csv", "overwrite"),
        ("ranks --ranks input -o input", "overwrite"),
        ("encode input -o link --batches 20", "overwrite"),
        ("decode input -o out --save-ranks input", "overwrite"),
        ("encode input -o - --batches 20 --json", "standard output"),
        ("encode 'missing\x1b[31m' -o out --batches 20", r"missing\x1b[31m"),
        pytest.param(
            "send input --to 127.0.0.1:9 --packet-size 65536", "datagram", marks=pytest.mark.posix
        ),
        ("plot input -o figure.png", "no curve"),
        ("relay --to 127.0.0.1:9", "--listen"),
        ("frobnicate", "design"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_no_file(command, line, cause):
    Path("input").write_text("0 0.5 0.5")
    os.link("input", "link")
    result = command(line, status=2)
    assert (result.out, result.err.count("\n")) == ("", 1)
    assert cause in result.err
    assert (sorted(os.listdir()), Path("input").read_text()) == (["input", "link"], "0 0.5 0.5")


@pytest.mark.slow
@pytest.mark.posix
def test_ctrl_c_stops_a_design_once_it_has_shown_progress():
    line = "design --packets 128 --loss 0.2 --effort 5 --workers 1 -o code.json"
    with subprocess.Popen(
        [sys.executable, "-m", "batskit", *line.split()], stderr=subprocess.PIPE, text=True
    ) as process:
        progress = process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == ("batskit: interrupted\n", 130)
    assert progress.startswith("Searching")
    assert os.listdir() == []


@pytest.mark.parametrize(
    "line",
    [
        "--help",
        "encode file -o packets --batches 20",
        f"decode {FROZEN.as_posix()}/recoded-default-1.bats -o copy",
    ],
)
def test_help_and_data_commands_load_nothing_heavy(line):
    Path("file").touch()
    command = [sys.executable, "-X", "importtime", "-m", "batskit", *line.split()]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "argparse" in imports
    assert not {"numpy", "scipy", "matplotlib"} & set(imports)


def test_ranks_are_saved_when_decoding_fails(command):
    Path("file").write_bytes(bytes(500_000))
    command("encode file -o sent --batches 9")
    command("decode sent -o copy --drop 0.5 --seed 1 --save-ranks seen.csv", status=1)
    assert 6 < batskit.RankDistribution("seen.csv").capacity < 10


@pytest.mark.slow
@pytest.mark.posix
def test_closed_and_redirected_streams():
    def shell(line):
        tool = f"{sys.executable} -m batskit"
        return subprocess.run(f"{tool} {line}", shell=True, capture_output=True, text=True)

    Path("file").write_text("words")
    assert shell("encode file -o sent --batches 2 >&-").returncode == 0
    assert shell("decode sent -o - 2>&-").stdout == "words"
    assert "closed" in shell("decode sent -o - >&-").stderr
    assert "closed" in shell("decode - -o copy <&-").stderr
    shell("decode sent -o /dev/stdout >> file")
    assert Path("file").read_text().startswith("wordswords")


def test_the_manual_has_every_flag():
    manual = (ROOT / "docs/commands.md").read_text(encoding="utf-8")
    names = {flag.name for command in COMMANDS for flag in command.flags} - {"--output"}
    assert [name for name in names if name.startswith("-") and f"`{name}" not in manual] == []


@pytest.mark.parametrize("entry", COMMANDS, ids=lambda entry: entry.name)
def test_each_help_ends_with_an_example_and_each_option_is_a_keyword(entry, capsys):
    with pytest.raises(SystemExit):
        parse([entry.name, "--help"])
    example = capsys.readouterr().out.splitlines()[-1].split()
    assert parse(example[1:]).command is entry
    options = {flag.keyword for flag in entry.flags if flag.is_option}
    if options:
        function = getattr(batskit, f"{entry.name}_file", None) or getattr(batskit, entry.name)
        assert options <= set(inspect.signature(function).parameters)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "ranks",
        "analyze --packets 16 --degrees 4:1 --batches 9",
        "optimize --packets 16 --at 9",
        "simulate --packets 16 --degrees 4:1 --trials 10",
        "design --packets 16 --effort 0.03",
    ],
)
def test_the_json_says_what_was_read_of_a_trace(command, line):
    Path("link.csv").write_text("seq\n" + "".join(f"{n}\n" for n in range(600) if n % 5 != 2))
    document = json.loads(command(f"{line} --batch-size 4 --trace link.csv --hops 2 --json").out)
    assert document["traces_read"] == [
        {"name": "link.csv", "reading": "column 'seq'", "packets": 600, "loss": 0.2}
    ]
