"""Energy efficiency against bits, with a power model after Ngo and others, IEEE TGCN 2018."""

import fhtorch as fh

APS, USERS, BANDWIDTH_HZ = 64, 12, 20e6
USER_W, AP_W = 0.1 / 0.4 + 0.1, 0.2 + 0.825  # an amplifier and circuits; circuits and a link
LINK_W_PER_GBPS = 0.25

network = [f"channel.num_aps={APS}", f"channel.num_users={USERS}", f"bandwidth_hz={BANDWIDTH_HZ}"]
designs = ["design=[analytic,entropy]", "bits=[1,2,3,4,6,8,12,16]", "budget=per_link", "turns=1"]
results = fh.run(["channel=ngo", *network, *designs, "evaluation.num_drops=100", "reports=[]"])

watts = USERS * USER_W + APS * AP_W + LINK_W_PER_GBPS * results["fronthaul_gbps"]
per_joule = USERS * BANDWIDTH_HZ / 1e6 / watts
name = "Energy efficiency, Mbit/J"
results[name] = results["spectral_efficiency"] * per_joule
results[f"{name}_ci"] = results["spectral_efficiency_ci"] * per_joule
fh.plot(results, x="sent_bits", y=name, output="energy_efficiency.png")
