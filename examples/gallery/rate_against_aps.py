"""Each user's rate against the number of APs, with 2 bits on every link."""

import fhtorch as fh

results = fh.run(
    {
        "design": ["analytic", "entropy", "modulo_gains"],
        "bits": 2,
        "budget": "per_link",
        "turns": "best",
        "channel.num_users": 8,
        "sweep": {"channel.num_aps": [16, 32, 64, 128]},
        "evaluation.num_drops": 40,
        "evaluation.num_symbols": 400,
        "reports": [],
    }
)
fh.plot(results, x="channel.num_aps", y="spectral_efficiency", output="rate_against_aps.png")
