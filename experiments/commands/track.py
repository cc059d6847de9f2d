"""`lpssim track`."""

import argparse
import datetime
from pathlib import Path

from experiments.commands.arguments import assignments
from lpssim import InputError, Scenario


def run(args: argparse.Namespace) -> None:
    scenario = Scenario(**(assignments(args.set, "--set") | {"platform.track": args.file}))

    import numpy as np

    from experiments.commands import terminal
    from lpssim.trajectories.recorded import load_path

    if args.plot:
        from experiments.commands.files import check_plot

        check_plot(Path(args.plot))
    if scenario.platform.track is None:
        raise InputError("platform.track: 'none' means no track; write ./none for such a file")
    path = load_path(scenario.platform)
    track, duration = path.track, path.curve.duration
    start = None
    if track.start is not None:
        start = datetime.datetime.fromtimestamp(track.start, datetime.UTC).isoformat()[:-6]
    places = np.column_stack([track.latitude_deg, track.longitude_deg, track.height])
    first, last = places[[0, -1]].tolist()
    if args.plot:
        from outputs.files.store import save_figure
        from outputs.plots.inputs import track_figure

        save_figure(track_figure(path), Path(args.plot))
    figures, warnings = path.figures(duration), path.warnings(duration)
    terminal.warn(warnings)
    if args.json:
        facts = {
            "format": track.source.format,
            "understood": track.source.understood,
            "records": len(track.source.time),
            "fixes": len(track.time),
            "dropped": track.dropped,
            "start": start,
            "duration_s": duration,
            "path_km": track.length / 1000,
            "first_lat_lon_height": first,
            "last_lat_lon_height": last,
            "median_step_s": track.median_step,
            "largest_gap_s": float(np.diff(track.time).max()),
            "gaps": [{"start_s": at, "length_s": length} for at, length in track.gaps.tolist()],
            "warnings": warnings,
        }
        terminal.show_json(facts | figures)
        return
    longest = sorted(track.gaps.tolist(), key=lambda gap: -gap[1])[:3]
    gaps = ", ".join(f"{length:g} s at {at:g} s" for at, length in longest)
    lines = {
        "Format": track.source.format,
        "Understood": "; ".join(track.source.understood),
        "Fixes": f"{len(track.time)} kept of {len(track.source.time)}",
        "Dropped": track.dropped_text,
        "Time": f"{duration:g} s{f' from {start}' if start else ''}, "
        f"usual step {track.median_step:g} s",
        "Path": f"{track.length / 1000:.3f} km (flown {figures['flown_km']:.3f} km), "
        f"heights {track.height.min():.1f} to {track.height.max():.1f} m",
        "From": "{:.6f}° N, {:.6f}° E, {:.1f} m".format(*first),
        "To": "{:.6f}° N, {:.6f}° E, {:.1f} m".format(*last),
        "Gaps": f"{len(track.gaps)}, the longest {gaps}" if gaps else "none",
        "Fit": path.describe(duration),
    } | ({"Plot": args.plot} if args.plot else {})
    terminal.say(*(f"{name:12}{text}" for name, text in lines.items()))
