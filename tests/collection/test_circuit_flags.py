"""`collect` and `cost` build their circuits: a noise model, its scales, and sweep bits."""

import pathlib
import pickle

import pytest
import stim
from collection.kit import assert_close

import quasistim as qs

pytestmark = pytest.mark.usefixtures("pools")

# Qubit 0 waits for one step, in the state that its sweep bit gives it.
WAIT = stim.Circuit("R 0 1\nCX sweep[0] 0 sweep[1] 1\nTICK\nH 1\nTICK\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")
DAMPED = stim.Circuit(str(WAIT).replace("H 1", "I_ERROR[AMPLITUDE_DAMPING(gamma=0.2)] 0"))
COLLECT = "collect --decoders vacuous --max_shots 30000 --seed 1 --save_resume_filepath stats.csv --circuits"


@pytest.fixture(autouse=True)
def files(in_own_folder):
    WAIT.to_file("wait.stim")
    DAMPED.to_file("damped.stim")
    pathlib.Path("flip.stim").write_text("R 0\nTICK\nX 0\nTICK\nM 0\nOBSERVABLE_INCLUDE(0) rec[-1]")


def saved():
    return [(row.json_metadata, qs.error_rate(row)) for row in qs.read_stats("stats.csv")]


def test_a_task_starts_in_the_state_of_its_sweep_bits():
    tasks = [qs.Task(circuit=DAMPED, sweep_bits=bits) for bits in (None, [0, 1], [1, 0])]
    tasks += [qs.Task(circuit_path="damped.stim", sweep_bits=[True, True])]
    found = qs.collect(tasks=tasks, decoders=["vacuous"], max_shots=30_000, seed=1, also_twirled=True)
    assert len({row.strong_id for row in found}) == 8
    unset, zero, one, from_file = map(qs.error_rate, found[::2])
    assert unset.low == zero.low == 0
    for rate in (one, from_file):
        assert_close(rate, 0.2)
    for twirled in found[1::2]:
        assert_close(qs.error_rate(twirled), 0.1)


def test_a_tasks_sweep_bits_are_checked_kept_and_fixed():
    with pytest.raises(qs.InputError, match="3 bits"):
        qs.Task(circuit=DAMPED, sweep_bits=[1, 0, 1])
    task = pickle.loads(pickle.dumps(qs.Task(circuit=DAMPED, sweep_bits=[1, 0])))
    assert task.sweep_bits == (1, 0) and DAMPED.num_sweep_bits == 2
    with pytest.raises(AttributeError):
        task.sweep_bits = [0, 0]


@pytest.mark.parametrize("bits", ["10", "1,0", "1 0"])
def test_sweep_bits_on_the_command_line_get_no_noise_of_their_own(cli, bits):
    cli(f"{COLLECT} damped.stim --sweep_bits {bits}", "--after_gate", "X: X_ERROR(0.5)", "--after_reset", "Z_ERROR(1)")
    ((metadata, rate),) = saved()
    assert metadata == {"path": "damped.stim", "sweep_bits": "10"}
    assert_close(rate, 0.2)


def test_a_rule_is_swept_over_scales_that_the_metadata_records(cli):
    rules = "--after_gate", "1q: X_ERROR(0.1)", "--before_measure", "X_ERROR(0.05)"
    cli(f"{COLLECT} flip.stim --scale 0.5 2", *rules)
    cli(f"{COLLECT} flip.stim --scale 3 --scale_sources readout", *rules)
    expected = [({"scale": 0.5}, 0.05, 0.025), ({"scale": 2}, 0.2, 0.1), ({"scale": 3, "scaled": "readout"}, 0.1, 0.15)]
    for (metadata, rate), (fields, gate, readout) in zip(saved(), expected, strict=True):
        assert metadata == {"path": "flip.stim", **fields}
        assert_close(rate, gate + readout - 2 * gate * readout)


def test_a_calibration_gives_the_task_that_the_noise_command_would(cli):
    examples = pathlib.Path(__file__).parents[2] / "examples"
    circuit, noise = examples / "surface_code.stim", ("--calibration", examples / "calibration.csv")
    cli("noise --out noisy.stim", circuit, *noise)
    command = "collect --decoders pymatching --metadata_func 1 --save_resume_filepath stats.csv --max_shots"
    cli(command, 100, "--circuits", "noisy.stim")
    cli(command, 300, "--circuits", circuit, *noise)
    assert [row.shots for row in qs.read_stats("stats.csv")] == [300]


def test_a_layout_and_overrides_choose_the_noise(cli):
    pathlib.Path("chip.csv").write_text("qubit,readout_error\n4,0.05\n7,0.2\n")
    given = "--calibration chip.csv --set 1q_error=0 reset_error=0"
    for flags in ("--layout 4", "--layout 7", "--layout 7 --set readout_error=0.1"):
        cli(f"{COLLECT} flip.stim {given} {flags}")
    for (metadata, rate), expected in zip(saved(), (0.05, 0.2, 0.1), strict=True):
        assert metadata == {"path": "flip.stim", "calibration": "chip.csv"}
        assert_close(rate, expected)


def test_cost_takes_many_files_and_scales(cli):
    out = cli("cost wait.stim flip.stim --stderr 0.01 --scale 1 2 --before_measure X_ERROR(0.1)").out
    headings = [line for line in out.splitlines() if line.startswith("==>")]
    assert headings == [f"==> {name}.stim scale={scale} <==" for name in ("wait", "flip") for scale in (1.0, 2.0)]
    assert "==>" not in cli("cost damped.stim --stderr 0.01 --sweep_bits 10").out


def test_the_tables_and_sentences_of_cost_fit_80_columns(cli):
    long = "THERMAL_RELAXATION(t=660.0123456789, t1=70000.0123456789, t2=80000.0123456789)"
    tables = cli("cost flip.stim --stderr 0.01 --after_gate", long).out
    assert max(map(len, tables.splitlines())) <= 80 and "70000.0123456789" in tables


@pytest.mark.parametrize("command", [COLLECT, "cost"])
@pytest.mark.parametrize(
    ("flags", "message", "status"),
    [
        ("--sweep_bits 101", "wait.stim: sweep_bits has 3 bits", 1),
        ("flip.stim --sweep_bits 10", "flip.stim: sweep_bits has 2 bits", 1),
        ("--sweep_bits 12", "zeros and ones", 2),
        ("--sweep_bits 10 01", "one pattern", 2),
        ("--scale 2", "--calibration", 1),
        ("--scale -1 --idle X_ERROR(0.1)", "-1", 1),
        ("--scale 2 --scale_sources heat --idle X_ERROR(0.1)", "heat", 1),
        ("--calibration missing.csv", "missing.csv", 1),
        ("missing.stim", "missing.stim", 1),
    ],
)
def test_bad_flags_give_one_message_before_any_work(cli, pools, command, flags, message, status):
    outcome = cli(f"{command} wait.stim {flags}", status=status)
    assert message in outcome.err and len(outcome.err.splitlines()) == 1
    assert not outcome.out and not pools
