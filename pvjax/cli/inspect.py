"""`pvjax inspect`."""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from pvjax.cli import arguments, output
from pvjax.cli.arguments import CONDITIONS, READING
from pvjax.errors import InputError

LISTED = 24


def register(commands: Any) -> None:
    parser = arguments.command(commands, "inspect", run)
    parser.add_argument(
        "inputs", nargs="+", metavar="FILE", help="files, folders, globs, or - for standard input"
    )
    arguments.add(parser, "overrides, as for fit", CONDITIONS | READING)
    parser.add_argument(
        "--save",
        nargs="?",
        const="",
        metavar="GLOB",
        help="write the overrides to pvjax.toml, for the inputs' whole folder or for GLOB in it",
    )


def _describe(curves: Any) -> Any:
    import numpy as np
    import pandas as pd

    from pvjax.curves import cleaning, measured
    from pvjax.curves.artefacts import calmed, spikes_of

    parts = []
    for rows, width in cleaning.buckets(curves):
        cleaned = cleaning.clean(curves, rows, width)
        readings = cleaned.points["current"], cleaned.lengths
        calm = np.where(spikes_of(*readings), calmed(*readings), readings[0])
        key_points = measured.key_points(
            cleaned._replace(points=cleaned.points | {"current": calm})
        )
        columns = {
            "curve": curves.names[rows],
            "points": cleaned.lengths,
            "clipped": cleaned.clipped,
            "not numbers": cleaned.facts["dropped"],
            "light": np.where(cleaned.dark, "dark", "lit"),
            "current sign": np.where(cleaned.current_sign < 0, "flipped", "as given"),
            "voltage sign": np.where(cleaned.voltage_sign < 0, "flipped", "as given"),
            "current unit": curves.current_unit[rows],
            **{name: key_points[name] for name in ("i_sc", "v_oc", "fill_factor")},
        }
        parts.append(pd.DataFrame(columns, index=rows))
    return pd.concat(parts).sort_index()


def _save(files: tuple[str, ...], options: dict[str, Any], glob: str) -> None:
    """Set `options` in the pvjax.toml of the folder that the files share."""
    from pvjax.reading.presets import FILE_NAME, matches, with_options
    from pvjax.runtime.files import atomically

    if not (files and options):
        raise InputError("--save needs files on disk, and options such as --current-unit mA.")
    folder = os.path.commonpath([os.path.dirname(file) for file in files])
    if glob and not any(matches(Path(x).relative_to(folder).parts, glob) for x in files):
        raise InputError(f"{glob!r} matches none of these files. Give a glob below {folder}.")
    path = Path(folder, FILE_NAME)
    text = with_options(path.read_text("utf-8-sig") if path.exists() else "", options, glob or None)
    with atomically(path.resolve()) as file:
        file.write(text.encode())
    output.remark(f"Wrote {path}")


def run(args: argparse.Namespace) -> int:
    """Show what is understood of a file: columns, units, signs, curves and metadata."""
    import pandas as pd

    from pvjax.curves.curves import facts_of, join
    from pvjax.reading.api import Reader, announce_pictures, overridden
    from pvjax.reading.log import Log
    from pvjax.reading.options import ReadOptions
    from pvjax.reading.sources import find_sources, paths_of

    given = arguments.given(args, CONDITIONS, READING)
    options, failed = ReadOptions(**given), 0
    sources = find_sources(args.inputs)
    reader = Reader(sources, options)
    announce_pictures(sources)
    for source in (source for source in sources if not source.is_passed_over):
        lines = [
            f"{preset.path} applies: {own}"
            for preset in source.presets
            if (own := preset.options_for(source.content))
        ]
        log, first, count = Log(lines), [], 0
        try:
            for piece in reader.curves_of(source, True, log, alone=True):
                if count < LISTED:
                    first.append(piece[: LISTED - count])
                count += len(piece)
        except InputError as error:
            for line in f"pvjax: error: {error}".split("\n"):
                print(output.printable(line), file=sys.stderr)
            failed = 2
            continue
        curves = overridden(join(first), options)
        print(f"{output.printable(source.name)}: {count:,} {'curve' if count == 1 else 'curves'}")
        facts = pd.DataFrame({name: getattr(curves, name) for name in CONDITIONS})
        units = {"temp_cell": " C", "area": " cm2", "irradiance": " W/m2"}
        for name, values in [
            *facts.items(),
            *curves.metadata.drop(columns="file", errors="ignore").items(),
        ]:
            distinct = [output.printable(value) for value in values.dropna().unique()]
            if distinct:
                listed = ", ".join([*distinct[:4], "..."] if len(distinct) > 4 else distinct)
                lines.append(f"{name}: {listed}{units.get(name, '')}")
        lines += [
            f"flagged: {notes.replace(';', ', ')}"
            for notes in set(facts_of(curves)["notes"]) - {""}
        ]
        lines += [f"not read: {error}" for error in facts_of(curves)["error"] if error]
        print(*(f"  {output.printable(line)}" for line in lines), "", sep="\n")
        output.show(_describe(curves), digits=5)
        print(f"... and {count - LISTED:,} more\n" if count > LISTED else "")
    if args.save is not None and failed:
        output.remark("Nothing was saved, because these options do not read every file.")
    elif args.save is not None:
        _save(paths_of(sources), given, args.save)
    return failed
