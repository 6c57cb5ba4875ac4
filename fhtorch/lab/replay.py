"""``fhtorch report``: a finished run's tables and figures again, and in forms for a paper."""

from pathlib import Path

from fhtorch.lab.config.case import Case
from fhtorch.lab.display.canvas import for_paper
from fhtorch.lab.display.latex import write_latex
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.experiment import conduct, study_of
from fhtorch.lab.messages import resume_command
from fhtorch.lab.reports.merge import merge
from fhtorch.lab.run import Run
from fhtorch.store.manifest import CONFIG, read_config
from fhtorch.store.tables import RESULTS


def report(folder: Path) -> None:
    """From the folder's records alone. A sweep's folder is merged."""
    if not (folder / CONFIG).exists() and any(folder.glob(f"*/{CONFIG}")):
        with for_paper():
            merge([folder], folder)
        summaries = merge([folder], folder)
    else:
        stored = read_config(folder)
        if not (folder / RESULTS).exists():
            raise ValueError(f"{folder} is unfinished; run: {resume_command(folder)}")
        sizes = stored.get("sizes", {})  # which format 1 lacks
        cases = [Case(label, config, sizes.get(label)) for label, config in stored["cases"].items()]
        with for_paper():
            conduct(study_of(cases[0]), Run(folder, cases, live=False, replay=True))
        summaries = conduct(study_of(cases[0]), Run(folder, cases, live=False, replay=True))[0]
    write_latex(folder / "summary.tex", summaries)
    written = ", ".join([*sorted(path.name for path in folder.glob("*.pdf")), "summary.tex"])
    for summary in [*summaries, Summary(lines=[f"Wrote {written} in {folder}"])]:
        summary.show()
