"""Where the bits go."""

import numpy as np

from fhtorch.lab.config.settings import MAX_BITS
from fhtorch.lab.display.canvas import figure, style
from fhtorch.lab.display.terminal import Summary
from fhtorch.lab.display.words import in_bits
from fhtorch.lab.evaluation.results import Results
from fhtorch.lab.run import Run


def bit_map(run: Run, results: list[Results]) -> Summary:
    """The first test drop's APs by their bits; without positions, as bars."""
    case, records = results[0].case, results[0].records
    shown = {
        f"{design}, mean of {in_bits(bits)}": np.array(record["first_allocation"])
        for (design, bits), record in sorted(records.items(), key=lambda item: item[0][0])
        if bits and "first_allocation" in record and design in ("selected", "allocated")
    }
    if not shown:
        return Summary()
    drop = next(case.batches(("test",), case.settings.evaluation.num_drops))[0].common().to("cpu")
    while drop.gains.ndim > 2:
        drop = drop[0]
    caption, columns = f"The first test drop. {run.setting}", len(case.settings.bits)
    with figure(run.folder / "map.png", caption, list(shown), (3.3, 3.3), columns) as panels:
        for panel, bits in zip(panels, shown.values(), strict=True):
            if drop.ap_positions_m is None or drop.user_positions_m is None:
                panel.bar(range(len(bits)), bits, color=style(0)["color"])
                panel.set(xlabel="AP", ylabel="Bits per rail", ylim=(0, MAX_BITS))
                continue
            aps, on = drop.ap_positions_m.numpy(), bits > 0
            panel.plot(*aps[~on].T, ".", color="0.75", label="AP that is off")
            dots = panel.scatter(aps[on, 0], aps[on, 1], c=bits[on], s=45, vmin=1, vmax=MAX_BITS)
            panel.plot(*drop.user_positions_m.T, "x", color="#D55E00", label="user")
            panel.set(xlabel="East, m", ylabel="North, m", aspect="equal")
        if drop.ap_positions_m is not None:
            panels[0].figure.colorbar(dots, ax=panels, label="Bits per rail", shrink=0.6)
    return Summary()
