"""Stock sinter reads our files, and collects through our sampler."""

import io
import pathlib

import numpy as np
import pytest
import sinter
import stim
from collection import kit
from collection.kit import CODE, exact, fails, task, totals

import quasistim as qs

UNSEEN = stim.Circuit(str(CODE).replace("X_ERROR(0.01) 0 1 2", ""))


def assert_near(row, value):
    """Sinter has no seed. The limit is six standard errors."""
    rate = qs.error_rate(row)
    assert abs(rate.value - value) < 6 * rate.stderr < 0.4 * value


def sampled(sampler, **options):
    compiled = sampler.compiled_sampler_for_task(task(UNSEEN, decoder="ours", **options))
    batch = sum((compiled.sample(20_000) for _ in range(10)), start=sinter.AnonTaskStats())
    return sinter.TaskStats(strong_id="id", decoder="ours", json_metadata=None, **vars(batch))


def test_sinter_combine_merges_our_files_without_loss(pools, start):
    tasks = [
        task(kit.SIGNED),
        task(kit.SIGNED, postselection_mask=np.array([1], np.uint8)),
        qs.ObservableTask(kit.UNMEASURED, "Y0"),
    ]
    for seed in (1, 2):
        # Batches this small often have negative sums, which sinter's columns can't hold.
        options = {"max_shots": 1500, "max_batch_size": 20, "method": "independent"}
        qs.collect(tasks=tasks, seed=seed, save_resume_filepath=f"{seed}.csv", **options)
    merged, _ = start("-c", "from sinter._command._main import main; main()", "combine", "1.csv", "2.csv").communicate()
    pathlib.Path("merged.csv").write_text(merged)
    ours = qs.read_stats("1.csv", "2.csv")
    assert sorted(map(totals, qs.read_stats("merged.csv"))) == sorted(map(totals, ours))
    # Each file rounds once. Post-selected rates are ratios, which don't add, so only the plain rate is exact merged.
    assert ours[0].errors == pytest.approx(qs.error_rate(ours[0]).value * ours[0].shots, abs=1)
    for row in qs.read_stats("1.csv")[:2] + qs.read_stats("2.csv")[:2]:
        assert row.errors == pytest.approx(qs.error_rate(row).value * (row.shots - row.discards), abs=0.5)


def test_the_sinter_collect_command_gives_the_true_rate(start):
    UNSEEN.to_file("code.stim")
    arguments = (
        "collect --circuits code.stim --custom_decoders_module_function quasistim:sinter_samplers --quiet "
        "--decoders quasistim-pymatching --max_shots 300000 --processes 1 --save_resume_filepath stats.csv"
    )
    run = start("-c", "from sinter._command._main import main; main()", *arguments.split())
    _, err = run.communicate(timeout=240)
    assert run.returncode == 0, err
    (row,) = qs.read_stats("stats.csv")
    assert_near(row, exact(fails, circuit=UNSEEN))
    assert row.errors / row.shots == pytest.approx(qs.error_rate(row).value, rel=0.02)


def test_sinter_collect_post_selects_with_a_custom_decoder():
    (row,) = sinter.collect(
        tasks=[task(decoder="ours", postselection_mask=np.array([2], np.uint8))],
        custom_decoders={"ours": qs.SinterSampler(kit.Majority(), count_detection_events=True)},
        num_workers=1,
        max_shots=300_000,
    )
    assert_near(row, exact(fails, kept=lambda shot: not shot[1]))
    assert row.discards and row.custom_counts["detectors_checked"] == 2 * row.shots


def test_stims_model_is_replaced_but_the_users_is_kept():
    stims = UNSEEN.detector_error_model(decompose_errors=True, approximate_disjoint_errors=True)
    assert_near(sampled(qs.SinterSampler(), detector_error_model=stims), exact(fails, circuit=UNSEEN))
    own = stim.DetectorErrorModel("error(1e-6) D0 L0\nerror(0.3) D0 D1\nerror(0.3) D1\nlogical_observable L1")
    uncorrected = exact(lambda shot: shot[2] != (shot[0] and not shot[1]) or shot[3], circuit=UNSEEN)
    assert_near(sampled(qs.SinterSampler(), detector_error_model=own), uncorrected)
    with pytest.raises(qs.InputError, match="The decoder raised"):  # Stim's model has no edges to match on.
        sampled(qs.SinterSampler(keep_model=True), detector_error_model=stims)


def test_weighted_rows_never_take_a_plain_decoders_name():
    with pytest.raises(qs.InputError, match="name of its own"):
        qs.SinterSampler().compiled_sampler_for_task(task())


def test_a_script_for_stock_sinter_runs_on_our_collect(pools, cli):
    command = "collect --circuits code.stim --custom_decoders_module_function quasistim:sinter_samplers --seed 1"
    out = cli(command, "--decoders", "quasistim-pymatching", "--max_shots", 300_000).out
    assert_near(*sinter.read_stats_from_csv_files(io.StringIO(out)), exact(fails))
