"""`--view each`: a picture of every curve, as a file of its own or a page of one PDF."""

import argparse
import glob
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pvjax.cli import output


def earlier_pictures(args: argparse.Namespace) -> list[str]:
    if args.view != "each" or not args.plot:
        return []
    path = Path(args.plot)
    return glob.glob(f"{glob.escape(str(path.with_suffix('')))}-[0-9]*{path.suffix}")


def _pictures(result: Any) -> Iterator[tuple[str, Any]]:
    import matplotlib.pyplot as plt

    from pvjax.report.figures import file_name_of
    from pvjax.report.fit_plots import one_curve
    from pvjax.results.result import contents_of

    contents = contents_of(result)
    digits = len(str(len(result)))
    for position, row in contents.table.query("status != 'invalid'").iterrows():
        name = file_name_of(row["curve"])
        picture = one_curve(contents, position, ["log" if "dark" in row["warnings"] else "iv"])
        yield f"{position + 1:0{digits}}-{name}", picture
        plt.close(picture)


def save_each(args: argparse.Namespace, result: Any) -> None:
    from matplotlib.backends.backend_pdf import PdfPages

    from pvjax.results.targets import check_target
    from pvjax.runtime.files import atomically

    path = Path(args.plot)
    if path.suffix.lower() == ".pdf":
        with (
            atomically(check_target(path, overwrite=args.overwrite)) as file,
            PdfPages(file, metadata={"Title": output.MARK}) as pages,
        ):
            for _, picture in _pictures(result):
                pages.savefig(picture)
        output.remark(f"Wrote {path}")
        return
    for name, picture in _pictures(result):
        own = path.with_name(f"{path.stem}-{name}{path.suffix}")
        output.write_picture(own, picture, args.overwrite)
    output.remark(f"Wrote {path.with_name(f'{path.stem}-*{path.suffix}')}")
