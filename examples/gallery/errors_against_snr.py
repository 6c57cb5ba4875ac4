"""Uncoded bit errors of 16-QAM against the SNR, behind 3-bit quantizers and both receivers."""

import fhtorch as fh

results = fh.run(
    {
        "design": ["analytic", "gamp"],
        "bits": 3,
        "symbols": "16qam",
        "channel.num_aps": 32,
        "channel.num_users": 6,
        "sweep": {"snr_shift_db": range(-50, -9, 10)},
        "trainer.search_drops": 16,
        "evaluation.num_drops": 200,
        "evaluation.num_symbols": 400,
        "reports": [],
    }
)
fh.plot(results, x="snr_shift_db", y="bit_error_rate", output="errors_against_snr.png")
