# weighted, with a network that corrects each AP's plan from its own channel.
planned_local:
  codec:
    _target_: fhtorch.WeightedCodec
    planner:
      _target_: fhtorch.WeightNetwork
  effort: 3
  learning_rate: 0.01
  optimizer:
    _target_: torch.optim.Adam
    betas: [0.9, 0.99]
  scheduler:
    _target_: torch.optim.lr_scheduler.CosineAnnealingLR
  gradient_clip: 0.5
  rivals: [transform, weighted]
