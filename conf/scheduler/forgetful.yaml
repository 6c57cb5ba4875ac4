# Any class of torch.optim.lr_scheduler will do. It steps with the optimizer, and gets the number
# of steps as total_steps, total_iters or T_max, and the learning rate as max_lr.
_target_: fhtorch.ForgetfulDecay
