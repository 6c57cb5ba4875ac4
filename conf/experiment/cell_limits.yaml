# @package _global_
# What is left of the cell receiver's gain on harder links, with each receiver at its best step?
defaults:
  - override /design: [analytic, searched, gamp]

sweep:
  link:
    paper's network: csi=perfect
    at −18 dB: channel.edge_snr_db=-18
    ageing to 0.999, told: impairments.ageing=0.999
    ageing to 0.999, untold: impairments.ageing=0.999 impairments.told=false
    ageing to 0.99, told: impairments.ageing=0.99
    ageing to 0.99, untold: impairments.ageing=0.99 impairments.told=false
    interferer at −20 dB, untold: impairments.interferer_db=-20 impairments.told=false
    book's network: channel=book
    50 APs: channel.num_aps=50
bits: [4]
trainer:
  num_symbols: 160
  search_drops: 6
evaluation:
  num_drops: 50
  num_symbols: 400
reports: [by_case, twins]
