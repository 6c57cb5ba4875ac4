_target_: fhtorch.ChannelEstimator
