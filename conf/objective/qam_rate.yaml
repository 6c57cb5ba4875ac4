_target_: fhtorch.mean_qam_rate
_partial_: true
