# @package _global_
# Ngo et al., "Cell-Free Massive MIMO Versus Small Cells" (2017).
channel:
  _target_: fhtorch.ChannelGenerator
  num_aps: 100
  num_users: 40
  antennas_per_ap: 1
  side_m: 1000
  wrap_around: true
  height_m: 0
  angular_spread_deg: null
  rician_factor_db: null
  deployment_seed: null
  link_budget:
    _target_: fhtorch.LinkBudget
    power_mw: 100
    bandwidth_hz: ${bandwidth_hz}
    noise_figure_db: 9
  path_loss:
    _target_: fhtorch.ThreeSlopePathLoss
    near_m: 10
    far_m: 50
    near_exponent: 2
    far_exponent: 3.5
    gain_db: -81.1996  # -140.715 dB at 1 km
  shadowing:
    _target_: fhtorch.SiteShadowing
    std_db: 8
    decorrelation_m: 100
    ap_share: 0.5
    min_distance_m: 50
  ap_placement: null
  user_placement: null
pilots:
  length: 20
