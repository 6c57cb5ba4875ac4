# @package _global_
# How few bits does a 5G uplink need on every link, and how much of that is the plan's doing?
defaults:
  - override /channel: umi
  - override /objective: usable_rate
  - override /design: [analytic, bfp, entropy, transform, modulo, planned_bfp, planned]

sweep:
  network:
    8 APs: bits=[1,2,2.5,3,3.5,4,5,6]
    32 APs: >-  # With antennas to spare, the codecs that have no plan need their turns.
      channel.num_aps=32 bits=[0.5,1,1.5,2,3] evaluation.num_drops=48
      design=[analytic,bfp,transform,modulo,planned_bfp,planned] trainer.search_drops=16
      turns=best +design.planned.turns=1 +design.planned_bfp.turns=1
  motion:
    still: channel.speed_kmh=0
    walking: channel.speed_kmh=3
pusch:
  estimator: lmmse
objective:
  symbols: gaussian  # plans are for the rate with adapted modulation
budget: per_link
turns: 1
evaluation:
  num_drops: 200
options:
  rates: [6.58, 6.71]  # 99% of the unquantized rate at 8 APs, behind ls and behind lmmse
  bisect: false
reports: [rate_and_errors, bits_needed]
