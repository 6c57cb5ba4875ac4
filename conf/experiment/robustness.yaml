# @package _global_
# What does each fault cost each codec, when it is told of it and when not?
defaults:
  - override /design: [analytic, bfp, entropy, modulo]

sweep:
  fault:
    none: ""
    ρ = 0.999: impairments.ageing=0.999
    interferer at −20 dB: impairments.interferer_db=-20
    phase noise of 1°: impairments.phase_noise_deg=1
    5% of packets lost: impairments.packet_loss=0.05
  impairments.told:
    told: impairments.told=true
    untold: impairments.told=false
budget: per_link
turns: best
bits: [4]
evaluation:
  num_drops: 20
  num_symbols: 400
reports: [by_case]
