# A neural encoder that all APs share, a learned entropy model, and a joint neural decoder.
neural:
  codec:
    _target_: fhtorch.NeuralCodec
  effort: 5
  learning_rate: 0.01
  optimizer:
    _target_: torch.optim.Adam
  scheduler:
    _target_: torch.optim.lr_scheduler.CosineAnnealingLR
  gradient_clip: 10
  rivals: [entropy]
