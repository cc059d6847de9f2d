"""Clock records, traces, stamps and histograms give the right seconds, or name what is in doubt."""

import datetime
import json
from decimal import Decimal
from pathlib import Path

import allantools
import numpy as np
import pytest
from helpers import scenario
from hypothesis import given, settings
from hypothesis import strategies as st
from table_styles import styles, written

from lpssim import InputError
from lpssim.plan import prepare
from lpssim.readers.time_columns import find_ticks
from lpssim.timing.clock_records import read_record
from lpssim.timing.measured_jitter import read_jitter

#: A clock that is fast by 2e-9, with noise, in whole picoseconds at steps of 2 s.
PHASE_PS = (4000 * np.arange(60) + np.random.default_rng(0).integers(-300, 300, 60)).tolist()
PHASE = 1e-12 * np.array(PHASE_PS)
START = datetime.datetime(2024, 3, 1, 23, 59, tzinfo=datetime.UTC)
LATE_US = np.random.default_rng(1).integers(300, 500, 40)


def saved(content):
    path = Path(f"record{len(list(Path().iterdir()))}.txt").resolve()
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def clock(content, **keys):
    keys = {key if key == "nominal_frequency" else f"record_{key}": keys[key] for key in keys}
    return read_record(scenario(clock={"record": saved(content)} | keys).clock, "clock")


def jitter(content, **keys):
    shape = scenario({"timing.latency_shape": {"file": saved(content)} | keys}).timing.latency_shape
    return read_jitter(shape, "timing.latency_shape", is_latency=True)


def lines(header, rows):
    return "\n".join([header, *map(str, rows), ""])


def moment(k):
    return START + datetime.timedelta(seconds=2 * k)


def instant(k, origin=0):
    """Return when the clock ticks, exactly."""
    return origin + 2 * k - Decimal(PHASE_PS[k]).scaleb(-12)


def as_date(k):
    whole, fraction = divmod(instant(k, 1), 1)
    return f"{START + datetime.timedelta(seconds=int(whole) - 1):%FT%X}{f'{fraction:.12f}'[1:]}Z"


def gained(k):
    return Decimal(PHASE_PS[(k + 1) % 60] - PHASE_PS[k]).scaleb(-12) / 2


#: A title, each row's cell, and the keys that it needs.
VALUES = [
    ("phase", lambda k: f"{PHASE[k]:.12e}", {}),
    ("phase(ns)", lambda k: f"{PHASE_PS[k] / 1e3:.3f}", {}),
    ("offset_ps", lambda k: str(PHASE_PS[k]), {}),
    ("TIE", lambda k: f"{PHASE_PS[k] / 1e6:.6f}", {"unit": "us"}),
    ("x", lambda k: f"{PHASE_PS[k] / 1e3:.4f}ns", {"holds": "phase"}),
    ("frequency", lambda k: f"{gained(k):.15f}", {}),
    ("y[ppb]", lambda k: f"{gained(k).scaleb(9):.6f}", {}),
    ("freq_MHz", lambda k: f"{10 + 10 * gained(k):.15f}", {"nominal_frequency": "10 MHz"}),
    ("df(Hz)", lambda k: f"{gained(k).scaleb(7):.9f}", {"nominal_frequency": "10 MHz"}),
]
TIMES = [
    ("time_s", lambda k: str(2 * k)),
    ("t[ms]", lambda k: str(5 + 2000 * k)),
    ("epoch", lambda k: f"{moment(k).timestamp():.1f}"),
    ("MJD", lambda k: f"{moment(k).timestamp() / 86400 + 40587:.10f}"),
    ("date", lambda k: f"{moment(k):%FT%X}"),
    ("UTC", lambda k: f"{moment(k):%X}"),
]
INSTANTS = [
    ("timestamp[s]", lambda k: f"{instant(k, 100):.12f}"),
    ("stamp_s", lambda k: f"{instant(k, 1_700_000_000):.12f}"),
    ("timestamp_ps", lambda k: f"{instant(k, 1_700_000_000).scaleb(12):.0f}"),
    ("tick", as_date),
]


@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    st.tuples(st.sampled_from(TIMES), st.sampled_from(VALUES))
    | st.tuples(st.sampled_from(INSTANTS)),
    st.booleans(),
    st.sampled_from([(), (30,), (10, 11, 12, 40)]),
    styles,
)
def test_any_mixture_gives_the_same_clock(columns, has_channels, lost, style):
    keys = dict(columns[-1][2]) if len(columns) == 2 else {}
    lost = (
        ()
        if "freq" in columns[-1][0] or "[ppb" in columns[-1][0] or "Hz" in columns[-1][0]
        else lost
    )
    kept = [k for k in range(60) if k not in lost]
    titles, rows = [c[0] for c in columns], [[c[1](k) for c in columns] for k in kept]
    if has_channels:
        titles, keys["channel"] = [*titles, "channel"], "chB"
        rows = [[*own, tag] for row in rows for own, tag in ((rows[0], "chA"), (row, "chB"))]
    record = clock(written(titles, rows, style), **keys)
    assert record.step == 2
    np.testing.assert_allclose(
        (record.phase - record.phase[0])[kept], (PHASE - PHASE[0])[kept], rtol=0, atol=1e-14
    )
    assert record.summary.count == len(kept)
    assert len(record.summary.gaps) == {0: 0, 1: 1, 4: 2}[len(lost)]
    assert len(record.summary.warnings) == bool(lost)


def chrony(title, row):
    banner = f"{'=' * 60}\n   Date (UTC) Time     IP Address   {title}\n{'=' * 60}\n"
    return "".join(banner * (k % 32 == 0) + f"{moment(k):%F %X} {row(k)}\n" for k in range(60))


NS = np.round(PHASE * 1e9).astype(int)
TOOLS = {
    "ptp4l": lines(
        "ptp4l[1.000]: selected /dev/ptp0 as PTP clock",
        (
            f"ptp4l[{9 + 2 * k}.00{k % 3}]: master offset {NS[k]:9} s2 freq  -5002 path delay  700"
            for k in range(60)
        ),
    ),
    "ptp4l in syslog": lines(
        "",
        (
            f"Mar  1 {moment(k):%X} a ptp4l[77]: [{2 * k}.5] master offset {NS[k]} s2 freq +5"
            for k in range(60)
        ),
    ),
    "phc2sys": lines(
        "",
        (
            f"phc2sys[{2 * k}.1]: CLOCK_REALTIME phc offset {NS[k]} s2 freq -1 delay 500"
            for k in range(60)
        ),
    ),
    "chrony tracking": chrony(
        "St Freq ppm Skew ppm Offset L Co",
        lambda k: (
            f"192.0.2.{k // 30}  2  -3.541  0.075 {NS[k] * 1e-9:.3e} N  2  2.940e-06 -2.084e-07"
        ),
    ),
    "chrony measurements": chrony(
        "L St 123 567 ABCD  LP RP Score Offset Peer del.",
        lambda k: (
            f"192.0.2.1  N  2 111 111 1111  1  1 1.00 {-NS[k] * 1e-9:.3e}  2.296e-01  1.577e-05"
        ),
    ),
    "chrony statistics": chrony(
        "Std dev'n Est offset",
        lambda k: (
            f"192.0.2.1 4.611e-06 {NS[k] * 1e-9:.3e} 5.239e-06 9.759e-07 9.758e-04 4.9e-04 3 0 3"
        ),
    ),
    "chrony refclocks": chrony(
        "Refid DP L P Raw offset Cooked offset",
        lambda k: f"PPS 7 N 1 4.9e-07 {-NS[k] * 1e-9:.6e} 1.000e-06",
    ),
    "a counter's intervals": lines(
        "# time interval A->B (seconds)\n# tau: 2 s", (f"{x * 1e-9:.12f} TI(A->B)" for x in NS)
    ),
    "a counter's stamps": lines(
        "# Coarse Tick (usec): 100\n# timestamp (seconds with 12 decimal places)",
        (f"{5 + 2 * k - Decimal(int(x)).scaleb(-9):.12f} chA" for k, x in enumerate(NS)),
    ),
    "a counter's periods": lines(
        "# period (seconds)", (f"{2 - x * 1e-9:.12f} chA" for x in np.diff(NS, prepend=0))
    ),
    "ppstest": lines(
        "",
        (
            f"source 0 - assert {1_700_000_000 + 2 * k - Decimal(int(x)).scaleb(-9)}, sequence: {k}"
            for k, x in enumerate(NS)
        ),
    ),
    "modified Julian days": lines(
        "# phase", (f"{60000 + k / 43200:.9f} {x}e-9" for k, x in enumerate(NS))
    ),
    "a counter that wraps": lines(
        "# phase, unit: s\n# interval 2 s", (f"{(x - 100) * 1e-9 % 1:.12f}" for x in NS)
    ),
    "a unit for each row": lines(
        "# phase\n# gate = 2", (f"{x} ns" if x < 99 else f"{x / 1e3} us" for x in NS)
    ),
    "a lone column with decimal commas": lines(
        "Interval: 2 s\nphase", (f"{x * 1e-9:.10f}".replace(".", ",") for x in NS)
    ),
}


@pytest.mark.parametrize("tool", TOOLS)
def test_a_tools_log_needs_no_key(tool):
    record = clock(TOOLS[tool])
    np.testing.assert_allclose(
        record.phase - record.phase[0], 1e-9 * (NS - NS[0]), rtol=0, atol=1e-14
    )
    assert (record.step, record.summary.warnings) == (2, [])


def test_a_servo_that_has_not_locked_is_left_out():
    stepped = "".join(
        f"ptp4l[{k}.0]: master offset 37000000000 s{k // 3} freq +0 path delay 7\n" for k in (1, 3)
    )
    record = clock(stepped + TOOLS["ptp4l"])
    np.testing.assert_allclose(record.phase, 1e-9 * NS, atol=1e-15)
    assert "not locked" in record.summary.warnings[0]


def test_the_allan_deviation_is_that_of_allantools():
    taus, deviations = clock(lines("phase", PHASE), interval=2).allan_deviation()
    np.testing.assert_allclose(deviations, allantools.oadev(PHASE, rate=0.5, taus=taus)[1])
    assert taus.tolist() == [2, 4, 8, 16]


def test_a_gap_in_frequencies_keeps_the_mean_rate():
    t = np.delete(np.arange(100), range(40, 70))
    record = clock(
        lines("time_s,freq_ppm", (f"{k},{1 + (k in (39, 70)) - (k in (1, 2))}" for k in t))
    )
    assert record.phase[-1] == pytest.approx(100e-6)


def test_uneven_rows_are_interpolated_with_a_warning():
    t = np.cumsum(np.tile([3, 8, 5, 13, 21], 10))
    record = clock(lines("time_s,phase_ns", (f"{k},{3 * k}" for k in t)))
    assert record.without_rate()[0] == pytest.approx(3e-9)
    assert "unevenly spaced" in record.summary.warnings[0]


TWO_CHANNELS = lines(
    "", (f"{instant(k, 5) + n} ch{c}" for k in range(60) for n, c in enumerate("AB"))
)


@pytest.mark.parametrize(
    ("text", "keys", "cause", "remedy"),
    [
        (lines("", PHASE), {}, "record_holds: .* does not say", {"holds": "phase"}),
        (
            lines("phase", PHASE * 1e9),
            {},
            "record: its phase moves .* clock.record_unit",
            {"unit": "ns"},
        ),
        (lines("phase [ticks]", PHASE * 1e9), {}, "record_unit: .*'ticks'", {"unit": "ns"}),
        (
            lines("phase (ns)", PHASE * 1e9),
            {"unit": "ps"},
            "record_unit: .* says otherwise",
            {"unit": None},
        ),
        (
            lines("", (instant(k, 5) for k in range(60))),
            {"holds": "phase"},
            "record: .* to stamps",
            {"holds": "stamps"},
        ),
        (TWO_CHANNELS, {"holds": "stamps"}, "record_channel: .* 'chA', 'chB'", {"channel": "CHB"}),
        (TOOLS["ptp4l"], {"interval": 1}, "record_interval: .* 2 s apart", {"interval": 2}),
        (
            lines("phase a,phase b", (f"{x},{x}" for x in PHASE)),
            {},
            "record: .* clock.record_column",
            {"column": 2},
        ),
    ],
    ids=range(8),
)
def test_a_doubtful_clock_is_refused_with_the_key_that_settles_it(text, keys, cause, remedy):
    with pytest.raises(InputError, match=rf"^clock\.{cause}"):
        clock(text, **keys)
    record = clock(text, **(keys | remedy))
    np.testing.assert_allclose(record.phase - record.phase[0], PHASE - PHASE[0], atol=1e-9)


@pytest.mark.parametrize(
    ("text", "keys", "doubt"),
    [
        (lines("phase", np.arange(9) / 1e3), {}, "poorer clock than any crystal"),
        (lines("frequency", PHASE), {"holds": "phase"}, "'frequency' is taken as phase"),
        (lines("# data in ps\n#\nphase", PHASE_PS), {"unit": "ns"}, "speaks of ps"),
        (lines("# tau = 10 s\nphase", PHASE), {"interval": 1}, "steps of 10 s"),
        (
            lines("time,phase", (f"{500 * k},0" for k in range(9))),
            {},
            "steps of 500 in no known unit",
        ),
        (lines("phase", [*PHASE[:9], "timeout", *PHASE[9:]]), {}, "line 11 ('timeout')"),
    ],
    ids=range(6),
)
def test_what_could_change_a_clock_is_named(text, keys, doubt):
    assert doubt in " ".join(clock(text, **keys).summary.warnings)


@pytest.mark.parametrize(
    ("moved", "lost", "missing"),
    [
        ({}, [30], 1),
        ({}, [1, 30, 31, 32, 34, 36, 98], 7),
        ({20: 0.7}, [], 0),
        ({20: -0.7}, [50], 1),
        ({20: 3.05, 21: 2.1, 22: 1.15, 23: 0.2}, [], 0),
    ],
    ids=["one", "several", "a late stamp", "an early one", "a stall and a burst"],
)
def test_missing_stamps_are_told_from_late_ones(moved, lost, missing):
    late = np.random.default_rng(0).normal(0, 1e-4, 100)
    late[list(moved)] += list(moved.values())
    kept = np.delete(np.arange(100), lost)
    ticks = find_ticks(np.diff(kept + late[kept]))
    assert (ticks.numbers.tolist(), ticks.missing.sum()) == (kept.tolist(), missing)
    line = np.polynomial.Polynomial.fit(kept, late[kept], 1)
    np.testing.assert_allclose(ticks.lateness, late[kept] - line(kept), atol=1e-12)


def test_a_large_jitter_is_no_loss():
    instants = np.arange(2000) + np.random.default_rng(0).normal(0, 0.2, 2000)
    assert not find_ticks(np.diff(instants)).missing.any()


@pytest.mark.parametrize(("title", "cell"), INSTANTS)
def test_stamps_keep_their_picoseconds(title, cell):
    found = jitter(lines(title, map(cell, range(60))), values="stamps")
    line = np.polynomial.Polynomial.fit(np.arange(60), PHASE, 1)(np.arange(60))
    np.testing.assert_allclose(found.values, line - PHASE, rtol=0, atol=1e-14)


def stamps(shift):
    """Return stamps 10 ms apart with 1 µs of jitter, whose second half comes later by so much."""
    t = 0.01 * np.arange(200) + np.random.default_rng(0).normal(0, 1e-6, 200)
    return lines("stamp_s", (f"{x:.9f}" for x in t + shift * (np.arange(200) >= 100)))


def test_a_source_may_start_again_out_of_step():
    assert jitter(stamps(3.1234), values="stamps").summary.sd[0] == pytest.approx(1e-6, rel=0.15)


def test_a_step_of_the_stamps_is_named_and_a_stamp_too_many_refused():
    assert "from even ticks" in jitter(stamps(0.002), values="stamps").summary.warnings[0]
    with pytest.raises(InputError, match=r"line 102 .* a stamp too many"):
        jitter(stamps(-0.01), values="stamps")


def ping(row, lost=()):
    rows = (row.format(k=k + 1, ms=late / 1e3) for k, late in enumerate(LATE_US) if k not in lost)
    return lines("PING a (192.0.2.1) 56(84) bytes of data.", rows) + (
        "\n--- a ping statistics ---\n40 packets transmitted, 40 received, time 39ms"
        "\nrtt min/avg/max/mdev = 0.3/0.4/0.5/0.05 ms\n"
    )


LINUX = "64 bytes from a (192.0.2.1): icmp_seq={k} ttl=64 time={ms} ms"
TRACES = {
    "ping": (ping(LINUX), {}),
    "ping -D": (ping("[1700000000.{k}] " + LINUX), {}),
    "ping in German": (
        ping("64 Bytes von a: icmp_seq={k} ttl=64 Zeit={ms} ms").replace("=0.", "=0,"),
        {},
    ),
    "ping on Windows": (ping("Reply from 192.0.2.1: bytes=32 time={ms}ms TTL=57"), {}),
    "cyclictest -v": (
        lines(
            "# /dev/cpu_dma_latency set to 0us",
            (f"{n:8}:{k:8}:{x + n:8}" for k, x in enumerate(LATE_US) for n in (0, 1)),
        ),
        {"unit": "us", "channel": 0},
    ),
    "a summary under a rule": (
        lines(
            "== All results in microseconds\nRTH|lat avg|overrun", (f"RTD|{x}|0" for x in LATE_US)
        )
        + "---|---|---\nRTS|999|0\n",
        {"column": "lat avg"},
    ),
    "a sentence below": (lines("latency in us", LATE_US) + "40 samples were taken\n", {}),
    "a mean below": (
        lines("n,delay_us", (f"{k},{x}" for k, x in enumerate(LATE_US))) + "mean,400\n",
        {},
    ),
    "named values": (
        lines("", (f"64 bytes seq={k} rtt={x} us" for k, x in enumerate(LATE_US))),
        {},
    ),
    "a column of units": (lines("value,unit", (f"{x},us" for x in LATE_US)), {}),
    "dates beside": (
        lines("", (f"{moment(k):%F %X} {x}" for k, x in enumerate(LATE_US))),
        {"unit": "us"},
    ),
}


@pytest.mark.parametrize("form", TRACES)
def test_a_trace_gives_its_offsets(form):
    found = jitter(TRACES[form][0], **TRACES[form][1])
    np.testing.assert_allclose(found.values, 1e-6 * LATE_US)
    assert found.summary.warnings == []


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (ping(LINUX, lost=(5, 6)), "2 of 40 events are missing"),
        (ping("Reply from a: bytes=32 time={k}ms TTL=5").replace("=9ms", "<1ms"), "time<1ms"),
        (lines("us,load", (f"{x},{'idle' if x % 2 else 'busy'}" for x in LATE_US)), "tells apart"),
        (
            lines("# in us, as a tool wrote it", (f"{k % 7} rtt:{k}" for k in range(40))),
            "'rtt:0' are not read",
        ),
        (lines("period_us", LATE_US), "time between events"),
    ],
    ids=range(5),
)
def test_what_could_change_a_trace_is_named(text, doubt):
    assert doubt in " ".join(jitter(text.replace("=20ms", "=2ms")).summary.warnings)


def cyclictest(in_ns, **more):
    threads = [{"4": 60, "5": 400}, {"4": 40, "5": 400, "6": 100}]
    thread = {
        n: {"histogram": own, "cycles": sum(own.values())} | more for n, own in enumerate(threads)
    }
    return json.dumps({"num_threads": 2, "resolution_in_ns": in_ns, "thread": thread})


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        (cyclictest(0), 1e-6),
        (cyclictest(1), 1e-9),
        ("000004 000060\t000040\n000005 000400\t000400\n000006 000000\t000100\n", 1e-6),
        ("latency (ms),count,percent\n4,100,10.0\n5,800,80.0\n6,100,10.0\n", 1e-3),
        ("# Histogram\n4 60 40 100\n5 400 400 800\n6 0 100 100\n# Min Latencies: 4 4\n", 1e-6),
        ("2.0 0\n3.0 0\n4.0 100\n5.0 800\n6.0 100\n7.0 0\n8.0 0\n", 1e-6),
    ],
    ids=["JSON", "JSON in ns", "padded", "titled", "with sums", "by its shape"],
)
def test_a_histogram_is_recognised(text, unit):
    summary = jitter(text).summary
    assert (summary.count, summary.holds) == (1000, "a histogram")
    assert (*summary.mean, *summary.sd) == pytest.approx((5 * unit, 0.2**0.5 * unit))


def test_a_trace_with_a_spike_is_no_histogram():
    text = lines("", (f"{k} {900 if k == 20 else 4 + k % 2}" for k in range(40)))
    assert jitter(text, column=2, unit="us").summary.holds == "offsets"


def test_a_histogram_in_json_has_its_threads_and_its_tail():
    assert jitter(cyclictest(0), channel=0).summary.count == 460
    assert (
        "hides its tail: 200 latencies of up to 90 µs"
        in jitter(cyclictest(0, cycles=600, max=90)).summary.warnings[0]
    )
    with pytest.raises(InputError, match="with -h too"):
        jitter(cyclictest(0).replace("histogram", "other"))


def test_every_run_says_what_it_understood():
    keys = {"clock.record": saved(TOOLS["ptp4l"]), "timing.latency_shape.file": saved(ping(LINUX))}
    plan = prepare(scenario(keys, duration=9))
    of_ping, of_clock = plan.notes
    assert "count 60; step 2 s; gaps none; unit ns; mean" in of_clock
    assert f"unit ms; mean {LATE_US.mean():.4g} µs; SD {LATE_US.std():.4g} µs" in of_ping
    assert plan.scenario.clock.record_interval == 2
