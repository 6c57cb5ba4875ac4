# A network that plans from each AP's own channel and the large-scale gains.
planned_local:
  codec:
    _target_: fhtorch.PlannedCodec
    planner:
      _target_: fhtorch.PlanNetwork
      rounds: 1
  effort: 3
  learning_rate: 0.01
  optimizer:
    _target_: torch.optim.Adam
    betas: [0.9, 0.99]
  scheduler:
    _target_: torch.optim.lr_scheduler.CosineAnnealingLR
  gradient_clip: 0.5
  rivals: [transform]
