"""The users' rates behind 3-bit quantizers, at full power and under max-min power control."""

import fhtorch as fh

results = fh.run(
    {
        "design": [],
        "design.full_power": fh.UniformQuantizer,
        "design.max_min": fh.MaxMinPower,
        "bits": 3,
        "receiver": "full",
        "channel.num_aps": 40,
        "channel.num_users": 16,
        "evaluation.num_drops": 300,
        "reports": [],
    }
)
quantized = results[results["design"] != "unquantized"]
fh.plot(quantized, x="spectral_efficiency", y="cdf", output="max_min_rates.png")
