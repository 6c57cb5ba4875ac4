# @package _global_
# Demir, Björnson and Sanguinetti, "Foundations of User-Centric Cell-Free Massive MIMO" (2021).
# Its other layout is channel.num_aps=400 channel.antennas_per_ap=1.
channel:
  _target_: fhtorch.ChannelGenerator
  num_aps: 100
  num_users: 40
  antennas_per_ap: 4
  side_m: 1000
  wrap_around: true
  height_m: 10
  angular_spread_deg: null
  rician_factor_db: null
  deployment_seed: null
  link_budget:
    _target_: fhtorch.LinkBudget
    power_mw: 100
    bandwidth_hz: ${bandwidth_hz}
    noise_figure_db: 7
    thermal_dbm_per_hz: -174
  path_loss:
    _target_: fhtorch.LogDistancePathLoss
    gain_db: -30.5
    exponent: 3.67
  shadowing:
    _target_: fhtorch.LinkShadowing
    std_db: 4
    decorrelation_m: 9
  ap_placement: null
  user_placement: null
pilots:
  length: 10
