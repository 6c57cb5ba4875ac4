# The network of the paper, equations (1) to (3).
_target_: fhtorch.ChannelGenerator
num_aps: 200
num_users: 40
antennas_per_ap: 1
side_m: 1000
wrap_around: false
height_m: 0
edge_snr_db: 20
angular_spread_deg: null
rician_factor_db: null
deployment_seed: null
path_loss:
  _target_: fhtorch.ThreeSlopePathLoss
  near_m: 10
  far_m: 100
  near_exponent: 2
  far_exponent: 3.5
shadowing:
  _target_: fhtorch.LinkShadowing
  std_db: 8
  decorrelation_m: null
ap_placement: null
user_placement: null
