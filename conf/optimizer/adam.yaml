# Any class of torch.optim will do. It gets trainer.learning_rate unless it sets lr.
_target_: torch.optim.Adam
betas: [0.7, 0.99]  # short memories, for runs of a hundred steps
