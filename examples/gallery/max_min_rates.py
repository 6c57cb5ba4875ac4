"""The distribution of the users' rates at full power and under max-min power control."""

import fhtorch as fh

results = fh.run(
    {
        "design": ["analytic"],
        "design.max_min": fh.MaxMinPower,
        "bits": 4,
        "channel.num_aps": 64,
        "channel.num_users": 12,
        "evaluation.num_drops": 300,
        "reports": [],
    }
)
quantized = results[results["design"] != "unquantized"]
fh.plot(quantized, x="spectral_efficiency", y="cdf", output="max_min_rates.png")
