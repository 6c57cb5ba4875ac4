"""From the records of a comparison to the rows of ``results.csv``."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

import fhtorch as fh
from fhtorch.lab.config.case import Case
from fhtorch.lab.config.settings import UNQUANTIZED
from fhtorch.lab.evaluation.checks import is_over_budget
from fhtorch.lab.evaluation.intervals import mean_of, paired_gain, relative
from fhtorch.lab.evaluation.measure import BITS_PER_SYMBOL, Record
from fhtorch.lab.evaluation.statistics import PROBABILITIES, quantile
from fhtorch.lab.evaluation.terms import Terms, common_terms
from fhtorch.objectives import rate
from fhtorch.store.migration import is_scored_anew
from fhtorch.store.tables import Row

_SINCE_FORMAT_2 = ("peak_link_bits", "feedback_bits", "unwrap_failure_rate", "needs")
_AS_RECORDED = (
    "entropy_bits",
    "clipping_rate",
    "active_aps",
    "pilot_step_ratio",
    "multiplications",
)


_OF_BIT_ERRORS = ("bit_error_rate_ci", "bit_error_gain_db", "bit_error_gain_ci_db")
_OF_THE_SINR = ("sinr_", "gain_", "rival_gain", "rival_ci", "weakest_", "seed_spread")

Key = tuple[str, float | None]


@dataclass
class Results:
    """One case's records, by design and resolution; the unquantized one has no resolution.

    Attributes:
        all_records: In the order of the table.
        remeasured: The same links on the terms of those that they are compared with.
    """

    case: Case
    all_records: dict[Key, Record] = field(default_factory=dict)
    remeasured: dict[tuple[Key, Terms], Record] = field(default_factory=dict)

    @property
    def records(self) -> dict[Key, Record]:
        """Those that have a SINR: their checks passed, and their detectors are linear."""
        return {key: record for key, record in self.all_records.items() if _has_sinr(record)}

    @property
    def baseline(self) -> str:
        """The design that gains are measured against."""
        return self.case.settings.baseline

    @property
    def unquantized(self) -> Row:
        """The row that bounds the others."""
        return self.row(UNQUANTIZED, None)

    @property
    def has_baselines(self) -> bool:
        """Whether the rows that others are drawn against have a SINR."""
        baselines = (
            r for (name, _), r in self.all_records.items() if name in (UNQUANTIZED, self.baseline)
        )
        return all(map(_has_sinr, baselines))

    def resolutions(self, design: str | None = None) -> list[float]:
        """The bits at which a design ran; by default the baseline."""
        design = design or self.baseline
        return [bits for name, bits in self.records if name == design and bits is not None]

    def rows(self, design: str | None = None) -> list[Row]:
        """All rows that have a SINR, or one design's in order of resolution."""
        return [self.row(name, bits) for name, bits in self.records if design in (None, name)]

    def table(self) -> list[Row]:
        """Every row."""
        return [self.row(*key) for key in self.all_records]

    def meetings(self) -> list[tuple[Key, Terms]]:
        """Each link that meets others, in a gain or in a figure, on terms that not all have."""
        quantized = [key for key in self.records if key[1] is not None]
        pairs = [
            [(design, bits), (other, bits)]
            for design, bits in quantized
            for other in (self.baseline, *self.case.settings.design[design].rivals)
            if (other, bits) in self.records
        ]
        common = [(keys, self._common_terms(keys)) for keys in (*pairs, quantized)]
        return list(dict.fromkeys((key, terms) for keys, terms in common if terms for key in keys))

    def comparable(self) -> "Results":
        """With all quantized links on the same terms, as a figure must show them."""
        quantized = [key for key in self.records if key[1] is not None]
        records = dict(zip(quantized, self._on_equal_terms(quantized), strict=True))
        return Results(self.case, self.all_records | records)

    def distributions(self) -> list[Row]:
        """The quantiles of each figure that every user has. Rates rise with the SINR."""
        settings, share, rows = self.case.settings, self.case.data_share, []
        for (design, bits), record in self.all_records.items():
            if "failure" in record:
                continue
            sinr = 10 ** (torch.tensor(record["quantiles"], dtype=torch.float64) / 10)
            alphabet = settings.symbols if _has_sinr(record) else "gaussian"
            errors_db = record.get("bit_error_quantiles")
            columns = {
                "cdf": PROBABILITIES,
                "sinr_db": record["quantiles"] if _has_sinr(record) else None,
                "spectral_efficiency": share * rate(sinr),
                "usable_rate": share * fh.usable_rate(sinr, alphabet, settings.max_modulation_bits),
                "adapted_rate": share * fh.usable_rate(sinr, max_bits=settings.max_modulation_bits),
                "bit_error_rate": errors_db and (10 ** (np.array(errors_db) / 10)).round(12),
            }
            lead = {"case": self.case.label, "design": design, "budget_bits": bits}
            for i in range(len(PROBABILITIES)):
                found = {
                    k: None if v is None else _rounded(float(v[i])) for k, v in columns.items()
                }
                rows.append(lead | found)
        return rows

    def row(self, design: str, bits: float | None) -> Row:
        """The columns that ``docs/results.md`` defines."""
        record = self.all_records[design, bits]
        setting = self._setting(design, bits)
        checks = {
            "counted": bits and record.get("counted", None if "failure" in record else "claimed"),
            "over_budget": is_over_budget(self.case, record, bits),
            "gain_receiver": None,
            "concerns": "; ".join(record.get("concerns", [])) or None,
            "failure": record.get("failure"),
            "measured_in_format": record["format_version"],
        }
        if "failure" in record:
            return defaultdict(lambda: None, {"design": design} | setting | checks)
        row = self._measured(design, bits, setting, checks)
        if _has_sinr(record):
            return row
        hidden = (*_OF_THE_SINR, *["objective"] * (not record.get("has_own_objective")))
        return row | {name: None for name in row if name.startswith(hidden)}

    def _setting(self, design: str, bits: float | None) -> Row:
        settings = self.case.settings
        return {
            "budget_bits": bits,
            "case": self.case.label,
            "channel": settings.choices["channel"],
            "symbols": settings.symbols,
            "receiver": self.all_records[design, bits].get("receiver", settings.receiver),
            "csi": settings.csi,
            "detector": self._choice(design, "detector"),
            "num_drops": settings.evaluation.num_drops,
            "seed": settings.seed,
            "power": self._choice(design, "power"),
        }

    def _measured(self, design: str, bits: float | None, setting: Row, checks: Row) -> Row:
        case, settings, record = self.case, self.case.settings, self.all_records[design, bits]
        sinr_db, sinr_ci_db = mean_of(record, "sinr_db")
        efficiency, efficiency_ci = mean_of(record, "spectral_efficiency")
        gain_db, gain_ci_db = self._gain(design, self.baseline, bits)
        rival = None if checks["over_budget"] else self._strongest_rival(design, bits)
        rival_gain_db, rival_ci_db = self._gain(design, rival, bits)
        load = record.get("load_bits")
        sent = load and load / (2 * case.num_aps * case.antennas_per_ap)
        payload = BITS_PER_SYMBOL[settings.symbols] * case.data_share * case.num_users
        samples_per_s = case.samples_per_s if is_scored_anew(record) else settings.bandwidth_hz
        measured = {
            "step_ratio": record.get("step_ratio"),
            "sinr_db": sinr_db,
            "sinr_ci_db": sinr_ci_db,
            **{f"sinr_p{p:02}_db": quantile(record["quantiles"], p / 100) for p in (5, 50, 95)},
            "gain_db": gain_db,
            "gain_ci_db": gain_ci_db,
            "model_sinr_db": record.get("model_sinr_db"),
            "rival": rival,
            "rival_gain_db": rival_gain_db,
            "rival_ci_db": rival_ci_db,
            "objective": record["objective"],
            "spectral_efficiency": efficiency,
            "spectral_efficiency_ci": efficiency_ci,
            "model_spectral_efficiency": record.get("model_spectral_efficiency"),
            "bit_error_rate": record.get("bit_error_rate"),
            "fronthaul_gbps": load and load * samples_per_s / 1e9,
            "fronthaul_ratio": load / (efficiency * case.num_users)
            if load and efficiency
            else None,
            "payload_ratio": load / payload if load and payload else None,
            **{name: record.get(name) for name in _AS_RECORDED},
        }
        own = {name: _rounded(value) for name, value in record.get("figures", {}).items()}
        row = {
            "bits": _rounded(record.get("bits", sent)),
            "design": design,
            "method": record.get("method", case.method),
            **{name: _rounded(value) for name, value in measured.items()},
            **setting,
            "sent_bits": _rounded(sent),
            **{name: _rounded(record.get(name)) for name in _SINCE_FORMAT_2},
            "budget": settings.budget,
        }
        for name in ("weakest_sinr_db", "usable_rate", "block_error_rate"):
            found = mean_of(record, name) if f"drop_{name}" in record else (None, None)
            row[name], row[f"{name}_ci"] = map(_rounded, found)
        gain_receiver, gain_method = self._terms_of_gains(design, [self.baseline, rival], bits)
        row |= checks | {"gain_receiver": gain_receiver}
        seeds = record.get("by_seed", {}).get("drop_sinr_db", [sinr_db])
        kept = record.get("kept_start")
        row["repeats"], row["kept_start"] = (
            len(seeds),
            None if kept is None else _rounded(float(kept)),
        )
        row["seed_spread_db"] = _rounded(float(np.std(seeds, ddof=1))) if seeds[1:] else None
        row["stall_rate"] = _rounded(record.get("stall_rate"))
        row["direction"] = settings.direction
        row["precoder"] = self._choice(design, "precoder") if settings.link == "Downlink" else None
        for name in ("adapted_rate", "qam_rate", "throughput_mbps"):
            found = mean_of(record, name) if f"drop_{name}" in record else (None, None)
            row[name], row[f"{name}_ci"] = map(_rounded, found)
        row["delivered_ratio"] = _rounded(self._over_delivered(row, load, payload))
        row |= {"turns": record.get("turns", 1), "gain_method": gain_method}
        row |= {name: _rounded(value) for name, value in self._bit_errors(design, bits).items()}
        return row | {name: value for name, value in own.items() if name not in row}

    def _over_delivered(self, row: Row, load: float | None, payload: float) -> float | None:
        """The load over the users' bits in the blocks that were decoded."""
        case, delivered = self.case, 0.0
        if row["throughput_mbps"] is not None:
            delivered = row["throughput_mbps"] * 1e6 * case.num_users / case.samples_per_s
        elif case.settings.code_rate is not None and row["block_error_rate"] is not None:
            delivered = payload * case.settings.code_rate * (1 - row["block_error_rate"])
        return load / delivered if load and delivered else None

    def _bit_errors(self, design: str, bits: float | None) -> Row:
        """Their interval, and by how many dB they are fewer than the baseline's."""
        found: Row = dict.fromkeys(_OF_BIT_ERRORS)
        keys, name = [(design, bits), (self.baseline, bits)], "bit_error_rate"
        if f"drop_{name}" not in self.all_records[design, bits]:
            return found
        found["bit_error_rate_ci"] = mean_of(self.all_records[design, bits], name)[1]
        if f"drop_{name}" in self.all_records.get(keys[1], {}):
            pair = self._on_equal_terms(keys)
            ours, theirs = (np.mean(each[f"drop_{name}"]) for each in pair)
            if ours and theirs:
                # To first order, a ratio's error is that of the relative difference.
                shares = [relative(each, name) for each in pair]
                half_width = paired_gain(shares[0], shares[1], name)[1] or 0
                found["bit_error_gain_db"] = 10 * math.log10(theirs / ours)
                found["bit_error_gain_ci_db"] = 10 / math.log(10) * half_width
        return found

    def usable_gain(self, design: str, bits: float) -> tuple[float, float | None]:
        """In bit/s/Hz over the baseline."""
        ours, theirs = self._on_equal_terms([(design, bits), (self.baseline, bits)])
        return paired_gain(ours, theirs, "usable_rate")

    def _choice(self, design: str, group: str) -> str:
        """The run's choice in a config group, or the class that the design has in its place."""
        own = getattr(self.case.designs[design], group)
        return own["_target_"].rpartition(".")[2] if own else self.case.settings.choices[group]

    def _gain(
        self, design: str, over: str | None, bits: float | None
    ) -> tuple[float | None, float | None]:
        if over is None or not {(design, bits), (over, bits)} <= self.records.keys():
            return None, None
        ours, theirs = self._on_equal_terms([(design, bits), (over, bits)])
        return paired_gain(ours, theirs)

    def _common_terms(self, keys: list[Key]) -> Terms | None:
        return common_terms([self.all_records[key] for key in keys])

    def _on_equal_terms(self, keys: list[Key]) -> list[Record]:
        """Their records; one that could not be measured on the common terms keeps its own."""
        terms = self._common_terms(keys)
        others = (self.remeasured.get((key, terms), {}) if terms else {} for key in keys)
        return [self.all_records[key] | other for key, other in zip(keys, others, strict=True)]

    def _terms_of_gains(
        self, design: str, others: list[str | None], bits: float | None
    ) -> tuple[str | None, str | None]:
        """The receiver on both sides of the row's gains, or ``unequal``; and their methods."""
        pairs = [
            self._on_equal_terms([(design, bits), (other, bits)])
            for other in others
            if other is not None and {(design, bits), (other, bits)} <= self.records.keys()
        ]
        usual = self.case.settings.receiver
        receivers = [[record.get("receiver", usual) for record in pair] for pair in pairs]
        methods = (record.get("method", self.case.method) for pair in pairs for record in pair)
        receiver = next((ours for ours, _ in receivers), None)
        if any(ours != theirs for ours, theirs in receivers):
            receiver = "unequal"
        elif ["fitted", "fitted"] in receivers:
            receiver = "fitted"
        return receiver, " or ".join(dict.fromkeys(methods)) or None

    def _strongest_rival(self, design: str, bits: float | None) -> str | None:
        if bits is None or (design, bits) not in self.records:
            return None
        rivals = [r for r in self.case.settings.design[design].rivals if (r, bits) in self.records]
        return min(rivals, key=lambda r: self._gain(design, r, bits)[0] or 0, default=None)


def _has_sinr(record: Record) -> bool:
    return "failure" not in record and record.get("has_sinr", True)


def _rounded(value: Any) -> Any:
    return float(f"{value:.6g}") if isinstance(value, float) else value
