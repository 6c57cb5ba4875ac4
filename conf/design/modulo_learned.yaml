# Modulo words with a network from large-scale gains to their steps.
modulo_learned:
  codec:
    _target_: fhtorch.LearnedModulo
  training_method: model
  effort: 4
  learning_rate: 0.01
  gradient_clip: 30
  rivals: [modulo_closed, modulo_gains]
