_target_: fhtorch.SoftRounding
start: 0.3
end: 0.05
