"""What detection costs, and what operators ask for."""

import fhtorch as fh
from fhtorch.lab.config.settings import ANALYTIC, UNQUANTIZED
from fhtorch.lab.display.canvas import figure, style
from fhtorch.lab.display.terminal import Summary, interval, number
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.reports.plots import plot_report
from fhtorch.lab.run import Run
from fhtorch.store.tables import mark


def clusters(run: Run, results: list[Results]) -> Summary:
    """SINR and cost against cluster size, beside the detectors that use every AP."""
    resolutions = [*results[0].resolutions(), None]
    names = [in_bits(bits) if bits else UNQUANTIZED for bits in resolutions]
    table, sized, whole = [], [], []
    for each in results:
        rows = [each.row(ANALYTIC if bits else UNQUANTIZED, bits) for bits in resolutions]
        label = each.case.label or rows[0]["detector"]
        table.append(
            {"detector": label, "multiplications per user": f"{rows[0]['multiplications']:,.0f}"}
            | {
                f"{name} dB": interval(row["sinr_db"], row["sinr_ci_db"], ".1f")
                for name, row in zip(names, rows, strict=True)
            }
        )
        detector = each.case.detector
        if isinstance(detector, fh.PartialMMSEDetector) and detector.cluster_size:
            sized.append((min(detector.cluster_size, each.case.num_aps), rows))
        else:
            whole.append((label, rows))

    quantities = [(i, "sinr_db", "Mean SINR, dB") for i in range(len(names))]
    quantities.append((0, "multiplications", "Complex multiplications per user and block"))
    with figure(run.folder / "clusters.png", run.setting, [*names, "cost"], (3.8, 3)) as panels:
        for panel, (i, column, ylabel) in zip(panels, quantities, strict=True):
            sizes = [size for size, _ in sized]
            if sized:
                panel.plot(sizes, [r[i][column] for _, r in sized], label="partial", **style(0))
            for j, (label, rows) in enumerate(whole):
                look = {"color": style(j + 1)["color"], "ls": ("-", "--", ":")[j % 3]}
                panel.axhline(rows[i][column], label=label, **look)
            panel.set(xscale="log", xlabel="APs in each user's cluster", ylabel=ylabel)
            panel.set_xticks(sizes, map(str, sizes))
        panels[-1].set_yscale("log")
    return Summary(table)


def rates(run: Run, results: list[Results]) -> Summary:
    """Spectral efficiency, bit error rate and fronthaul load."""
    table = [
        {
            "case": row["case"],
            "bits": number(row["budget_bits"], "g"),
            "design": row["design"] + mark(row),
            "bit/s/Hz": interval(row["spectral_efficiency"], row["spectral_efficiency_ci"], ".2f"),
            "model bit/s/Hz": number(row["model_spectral_efficiency"]),
            "BER": interval(row["bit_error_rate"], row["bit_error_rate_ci"], ".1e"),
            "Gbit/s": number(row["fronthaul_gbps"], ".4g"),
            "× Shannon rate": number(row["fronthaul_ratio"], ".1f"),
            "× QAM rate": number(row["payload_ratio"], ".1f"),
        }
        for each in results
        for row in each.rows()
    ]
    columns = ["spectral_efficiency", "bit_error_rate", "fronthaul_ratio"]
    plot_report(run, results, "rates", "budget_bits", columns)
    return Summary(table)
