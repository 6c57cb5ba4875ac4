# @package _global_
# What does it cost to send a 5G slot under the plan of the slot before?
defaults:
  - override /channel: umi
  - override /objective: usable_rate
  - override /design: [planned]

sweep:
  motion:
    3 km/h: channel.speed_kmh=3
    50 km/h: channel.speed_kmh=50
  plan:
    fresh: channel.plan_age_slots=0
    one slot old: channel.plan_age_slots=1
pusch:
  estimator: lmmse
objective:
  symbols: gaussian  # plans are for the rate with adapted modulation
budget: per_link
turns: 1
bits: [2, 2.5, 3, 3.5]
evaluation:
  num_drops: 200
options:
  rates: [6.58]
  bisect: false
reports: [bits_needed]
