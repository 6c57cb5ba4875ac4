# A network that makes the plan in one pass.
planned_network:
  codec:
    _target_: fhtorch.PlannedCodec
    planner:
      _target_: fhtorch.PlanNetwork
      rounds: 2
  effort: 3
  learning_rate: 0.01
  optimizer:
    _target_: torch.optim.Adam
    betas: [0.9, 0.99]
  scheduler:
    _target_: torch.optim.lr_scheduler.CosineAnnealingLR
  gradient_clip: 0.5
  rivals: [planned]
