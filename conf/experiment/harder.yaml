# @package _global_
# What is left of the planned codecs' lead on other 5G links?
defaults:
  - override /channel: umi
  - override /objective: usable_rate
  - override /design: [bfp, transform, planned_bfp, planned]

sweep:
  link:
    rivals take turns: turns=best +design.planned.turns=1 +design.planned_bfp.turns=1
    10 dB of SNR: channel.snr_db=10
    12 users, 12 APs: channel.num_users=12 channel.num_aps=12 pilots.length=48 evaluation.num_drops=24
    51 resource blocks: channel.resource_blocks=51 evaluation.num_drops=12
channel:
  speed_kmh: 3
pusch:
  estimator: lmmse
objective:
  symbols: gaussian  # plans are for the rate with adapted modulation
budget: per_link
turns: 1
bits: [1, 2, 3, 4, 6]
evaluation:
  num_drops: 48
options:
  bisect: false
reports: [bits_needed]
