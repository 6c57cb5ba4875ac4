# Entropy coding, with a network from large-scale gains to each antenna's rate.
learned_rates:
  codec:
    _target_: fhtorch.LearnedRates
  training_method: model
  effort: 5
  learning_rate: 0.01
  rivals: [entropy]
