"""Intervals cover the truth as often as they say, or are marked."""

import numpy as np
import pytest
import xarray as xr
from helpers import DATA, TURNING, run, scenario
from sampling import STANDARD_ERRORS
from scipy import stats

from experiments import error_budget, run_sweep
from outputs import intervals, open_result
from outputs.reports import footnotes, tables

STUDIES = 4000


def assert_rate(hits, least, most):
    """Check that a share of independent trials lies in a range, within its sampling error."""
    error = STANDARD_ERRORS * np.sqrt(0.05 * 0.95 / np.size(hits))
    assert least - error < np.mean(hits) < most + error


def normal_sizes(realisations, trajectories, shared):
    """Return sizes (study, realisation, trajectory) of unit normal errors along one axis.

    That is the worst ordinary case, and the usual one, since the vertical error dominates.
    """
    draws = np.random.default_rng(0).normal(size=(STUDIES, realisations, trajectories + 1))
    return np.abs(np.sqrt(shared) * draws[..., :1] + np.sqrt(1 - shared) * draws[..., 1:])


def rms_covers(sizes, truth, confidence=0.95):
    counts = np.full(sizes.shape[:2], sizes.shape[2])
    low, high = intervals.jackknife(np.sum(sizes**2, axis=-1), counts, confidence)
    return (low < truth**2) & (truth**2 < high)


@pytest.mark.parametrize(
    ("realisations", "trajectories", "shared", "least"),
    [
        *((count, 1, 0.0, 0.95) for count in (4, 12, 64, 256)),
        (12, 20, 0.0, 0.95),
        (12, 20, 0.9, 0.94),
        (12, 20, 0.5, 0.92),  # here a sample's scatter says least about its mean
        (64, 20, 0.5, 0.95),
    ],
)
def test_the_interval_of_the_rms_covers_as_the_manual_says(
    realisations, trajectories, shared, least
):
    assert_rate(rms_covers(normal_sizes(realisations, trajectories, shared), 1.0), least, 0.96)


def test_another_confidence_is_kept_too():
    assert np.mean(rms_covers(normal_sizes(64, 1, 0.0), 1.0, 0.8)) == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize("q", [0.5, 0.95])
@pytest.mark.parametrize(
    ("realisations", "trajectories", "shared", "most"),
    [(64, 1, 0.0, 0.97), (256, 1, 0.0, 0.97), (64, 4, 1.0, 0.97), (64, 4, 0.5, 1.0)],
)
def test_the_interval_of_a_percentile_covers(q, realisations, trajectories, shared, most):
    truth = stats.halfnorm.ppf(q)
    found = [
        intervals.quantile_interval(sizes, q, 0.95)
        for sizes in normal_sizes(realisations, trajectories, shared)
    ]
    assert np.isfinite(found).all()
    assert_rate([low < truth < high for low, high in found], 0.95, most)


@pytest.mark.parametrize(("q", "fewest"), [(0.5, 5), (0.95, 59), (0.99, 299)])
def test_a_percentile_has_no_upper_end_until_there_are_enough_realisations(q, fewest):
    assert intervals.fewest_for_quantile(q, 0.95) == fewest
    for count, upper_end in ((fewest - 1, np.inf), (fewest, 10.0 * fewest)):
        sizes = np.arange(1.0, 10 * count + 1).reshape(count, 10)
        assert intervals.quantile_interval(sizes, q, 0.95)[1] == upper_end


@pytest.mark.slow
@pytest.mark.parametrize("method", ["1.1", "2.1"])
def test_in_the_cosimulation_they_cover_the_budgets_rms_and_p95(method):
    case = scenario({"timing.sample_jitter": 1e-4, "output.step": 6}, method=method, duration=6)
    budget, studies = error_budget(case), 300
    truths = {"rms": np.linalg.norm(budget["rms"][-1]), "p95": budget["p95"].item()}
    pool = run_sweep(case.replace(realisations=64 * studies), workers=1)
    summary = xr.concat(
        [pool.isel(realisation=slice(n, None, studies)).lps.summary() for n in range(studies)],
        "study",
    ).sel(part="total")
    for name, truth in truths.items():
        assert_rate(
            (summary[f"{name}_low"] < truth) & (truth < summary[f"{name}_high"]), 0.95, 0.96
        )


def test_ordinary_errors_are_seldom_taken_for_rare_events():
    for count in (12, 32, 64, 256):
        squares = normal_sizes(count, 1, 0.0)[..., 0] ** 2
        marked = intervals.rests_on_rare_events(squares, squares > 0, squares < 0, False)
        assert marked.mean() < 0.005


def test_a_few_large_errors_are_marked_whatever_their_cause():
    squares = np.append(np.ones(62), [1e3, 2e3])
    assert intervals.rests_on_rare_events(squares, squares > 0, squares < 0, False)


@pytest.mark.slow
def test_where_rare_losses_make_the_error_an_interval_that_misses_is_marked():
    case = scenario(TURNING, {"timing.dropout": 2e-3}, duration=12, realisations=4096)
    pool = run_sweep(case.replace({"output.step": 12}), workers=1)
    truth = pool.lps.summary()["rms"].sel(part="total")
    summary = xr.concat(
        [pool.isel(realisation=slice(n, n + 8)).lps.summary() for n in range(0, 320, 8)], "study"
    ).sel(part="total")
    assert ((summary["rms_low"] < truth) & (truth < summary["rms_high"])).mean() < 0.8
    assert summary["rare_events"].all()  # those that have met no loss too
    assert not pool.lps.summary()["rare_events"].any()
    text = tables.summary_table(pool.isel(realisation=slice(8)))
    assert text.rows[0][text.header.index("rms")].endswith(footnotes.RARE)
    assert any(note.startswith("* Rare events") for note in text.footnotes)


def test_a_deadline_makes_a_link_lossy_only_if_it_can_be_missed():
    late = scenario({"timing.latency": 0.1, "timing.latency_jitter": 0.01}, duration=1)
    result = run_sweep(late, {"timing.deadline": [0.14, 1]})
    assert result["lossy_link"].values.tolist() == [1, 0]
    assert result.lps.summary()["rare_events"].sel(part="total").values.tolist() == [True, False]


def test_the_table_withholds_a_percentile_of_too_few_realisations():
    result = run_sweep(
        scenario(duration=1, trajectories=2), {"realisations": [4, 58, 59]}, workers=1
    )
    text, cep = tables.summary_table(result), result.lps.cep_interval()
    shown = [[row[text.header.index(name)] != "–" for row in text.rows] for name in ("CEP", "p95")]
    assert shown == [[False, True, True], [False, False, True]]
    assert "p95 takes 59 realisations, and the CEP 5; with fewer it is withheld." in text.footnotes
    assert np.isinf(cep["cep_high"]).values.tolist() == [True, False, False]
    assert ((cep["cep_low"] < cep["cep"]) & (cep["cep"] < cep["cep_high"])).all()
    assert "no upper end" in result.lps.cep().attrs["comment"]
    assert "comment" not in result.sel(realisations=59).lps.cep().attrs


@pytest.mark.filterwarnings("ignore::lpssim.InputWarning")
@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({}, "hold only for the flights and the anomaly that the seed drew"),
        ({"gravity.anomaly": 0}, "hold only for the flights that"),
        (TURNING, "hold only for the anomaly that"),
        (TURNING | {"gravity.anomaly": 0}, "on this track and in this field"),
        ({"redraw": True}, "and the draw of the flights and the anomaly"),
        ({"realisations": 1}, "needs two or more realisations"),
    ],
)
def test_the_table_says_what_its_intervals_cover(settings, said):
    result = run({"duration": 1, "realisations": 2}, settings)
    assert said in tables.summary_table(result).footnotes[0]


def test_a_result_that_is_masked_or_joined_keeps_its_summary():
    result = run({"timing.dropout": 1e-9}, duration=1, realisations=4)
    halves = [result.isel(realisation=part) for part in (slice(2), slice(2, None))]
    joined = xr.concat(halves, "realisation", data_vars="all")
    for changed in (result.where(result["status"] == 0), joined):
        xr.testing.assert_allclose(changed.lps.summary(), result.lps.summary())
    assert result.lps.summary()["rare_events"].all()


def test_a_file_of_the_first_release_gets_its_intervals_too():
    with open_result(DATA / "format-1.nc") as old:
        assert "lossy_link" not in old
        assert {"p95_high", "rare_events"} <= set(old.lps.summary())
        assert tables.summary_table(old).footnotes
